"""The lab from end to end, in Chromium."""

import datetime
import functools
import http.server
import io
import os
import shutil
import threading
import zipfile

import pytest

pytestmark = pytest.mark.xdist_group("lab")

PATIENCE = 300_000  # milliseconds; a cold machine compiles each engine first
OFFLINE = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
LAPTOP = {"width": 1366, "height": 768}
IN_BED = (3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        yield chromium.new_context(viewport=LAPTOP)


@pytest.fixture(scope="module")
def opened(browser, address):
    tab, faults = browser.new_page(), []
    tab.on("pageerror", faults.append)
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
    tab.set_default_timeout(60_000)
    tab.goto(address)
    return settled(tab), faults


@pytest.fixture
def tab(opened):
    """The page as it starts. It must log no error, and ask for nothing from anywhere else."""
    tab, faults = opened
    tab.evaluate(
        """for (const button of ["#show-controls", "#picker > :last-child", "[data-tab=explore]"])
            document.querySelector(button).click()"""
    )
    yield settled(tab)
    found, faults[:] = faults[:], []
    assert not found


def settled(tab):
    tab.wait_for_selector("body[data-phase]:not([data-phase=working])", timeout=PATIENCE)
    return tab


def headline(tab, label):
    tile = settled(tab).locator(".headlines > div").filter(has=tab.get_by_text(label, exact=True))
    return tile.locator(".value").inner_text()


def type_text(tab, text):
    tab.click("#show-text")
    tab.fill("#text", text)
    return tab


def enter(tab, label, value):
    tab.get_by_label(label, exact=True).fill(str(value))
    tab.keyboard.press("Enter")


def downloaded(tab, kind):
    with tab.expect_download() as download:
        tab.get_by_role("link", name=kind).click()
    return download.value.path().read_bytes()


def test_a_slider_moves_the_curves_the_theory_and_the_text(tab):
    assert headline(tab, "R₀") == "2.00"
    chart = tab.get_attribute("#lead figure img", "src")
    slider = tab.get_by_role("slider", name="beta")
    box = slider.bounding_box()
    tab.mouse.move(box["x"] + box["width"] / 4, box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] + 20, box["y"], steps=12)
    tab.mouse.up()
    assert headline(tab, "R₀") == "8.00"
    assert tab.get_attribute("#lead figure img", "src") != chart
    assert "87.5%" in tab.locator("#rest tr", has_text="Herd-immunity").inner_text()
    assert "beta: 2," in tab.input_value("#text")
    assert b"beta: 2," in downloaded(tab, "Scenario")
    assert downloaded(tab, "Table").startswith(b"run,time,group,S,I,R")
    assert b"87.5%" in downloaded(tab, "Report")
    tab.get_by_role("button", name="Undo").click()
    assert headline(tab, "R₀") == "2.00"
    assert slider.input_value() == "0.5"


def test_a_mistake_shows_in_place_and_typing_moves_the_sliders(tab):
    text = tab.input_value("#text")
    settled(type_text(tab, text.replace("rate: gamma", "rate: gama")))
    assert "rate: gama" in tab.text_content("#lines .wrong")
    assert "did you mean 'gamma'?" in tab.inner_text("#mistake")
    assert headline(type_text(tab, text.replace("gamma: 0.25", "gamma: 0.1")), "R₀") == "5.00"
    assert tab.locator("#lines .wrong").count() == 0
    tab.click("#show-controls")
    assert tab.get_by_role("slider", name="gamma").input_value() == "0.1"


def test_an_intervention_is_added_and_engines_are_compared(tab):
    tab.get_by_role("button", name="Compare").click()
    tab.get_by_label("Add an intervention").select_option("Vaccinate")
    tab.get_by_role("slider", name="fraction").fill("1")
    assert headline(tab, "Vaccinate") == headline(tab, "Baseline") + " averted"
    tab.get_by_role("button", name="Engines").click()
    tab.get_by_label("binomial:").uncheck()
    assert settled(tab).locator(".headlines dt").all_inner_texts() == ["ode", "gillespie"]


def test_an_outbreak_is_stepped_through(tab):
    tab.get_by_role("button", name="Network").click()
    tab.get_by_role("button", name="small network").click()
    assert (headline(tab, "Day"), headline(tab, "Infected now")) == ("0", "2")
    tab.get_by_label("A step on").click()
    assert headline(tab, "Day") == "1"
    end = float(tab.get_attribute("#moment", "max"))
    tab.fill("#moment", f"{end - 2:g}")
    settled(tab).click("#play")
    tab.wait_for_selector("body:not(.playing)")
    assert (headline(tab, "Day"), headline(tab, "Infected now")) == (f"{end:g}", "0")


def test_a_workbook_is_uploaded_fitted_and_projected(tab, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    other = book.create_sheet("Next year")
    for row in [("Week", "New cases"), (1, 4), (2, 9)]:
        other.append(row)
    book.active.append(["Date", "Staff", "In bed"])
    for day, count in enumerate(IN_BED):
        book.active.append([datetime.date(1978, 1, 22) + datetime.timedelta(day), 1, count])
    book.save(tmp_path / "School flu.xlsx")
    tab.locator("nav").get_by_text("Fit").click()
    tab.set_input_files("#upload", {"name": "big.csv", "mimeType": "", "buffer": bytes(5_000_001)})
    tab.wait_for_selector("#too-large")
    tab.set_input_files("#upload", tmp_path / "School flu.xlsx")
    tab.get_by_label("Sheet").select_option("Next year")
    assert tab.get_by_label("New cases counts").input_value() == "infection"
    tab.get_by_label("Sheet").select_option("Sheet")
    tab.get_by_label("In bed counts").select_option("I")
    settled(tab).get_by_label("Staff counts").select_option("")
    enter(tab, "People", 763)
    enter(tab, "I at the start", 1)
    tab.click("#fit")
    # The textbook's least-squares fit of the boarding school.
    assert float(headline(tab, "beta")) == pytest.approx(1.67, abs=0.01)
    assert float(headline(tab, "gamma")) == pytest.approx(0.443, abs=0.002)
    names = zipfile.ZipFile(io.BytesIO(downloaded(tab, "Scenario"))).namelist()
    assert names == ["scenario.yaml", "School_flu.xlsx"]
    tab.get_by_role("button", name="Use the estimates").click()
    assert float(headline(tab, "R₀")) == pytest.approx(3.77, abs=0.02)


def test_long_work_shows_progress_and_is_cancelled(tab):
    text = tab.input_value("#text")
    endless = "model: sis\npopulation: {size: 1e5}\ninitial: {I: 50}\n"
    type_text(tab, endless + "simulation: {engine: gillespie, until: 1e4, every: 1e3, runs: 1e4}")
    tab.wait_for_selector("progress")
    tab.get_by_role("button", name="Cancel").click()
    assert "Cancelled" in settled(tab).inner_text("#status")
    # The same thread does the next job, so an answer shows that the last has really stopped.
    assert headline(type_text(tab, text.replace("beta: 0.5", "beta: 1")), "R₀") == "4.00"


def test_users_text_stays_text(tab):
    marked = "<img src=x id=made>$a^$"
    type_text(
        tab,
        f"name: '{marked}'\ndescription: '{marked}'\nmodel: sir\ninitial: {{I: 1}}\n"
        f"population: {{groups: {{'{marked}': 50, b: 50}}}}\n"
        f"alternatives: {{'{marked}': {{parameters: {{beta: 1}}}}}}",
    )
    assert marked in settled(tab).inner_text("#rest")
    assert tab.locator("#made").count() == 0
    tab.get_by_role("button", name="Compare").click()
    assert headline(tab, marked).endswith("added")
    assert b"<img src=x" not in downloaded(tab, "Report")
    settled(type_text(tab, f"model: '{marked}'"))
    assert marked in tab.inner_text("#mistake")
    assert tab.locator("#made").count() == 0


def test_it_fits_a_phone(tab):
    tab.set_viewport_size({"width": 360, "height": 740})
    for view in ("explore", "compare", "network", "fit"):
        tab.click(f"[data-tab={view}]")
        assert settled(tab).evaluate("document.documentElement.scrollWidth") <= 360
    tab.set_viewport_size(LAPTOP)


def test_another_sites_page_can_neither_connect_nor_frame_it(browser, address, tmp_path):
    (tmp_path / "index.html").write_text(f'<iframe src="{address}"></iframe>')
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    connect = """url => new Promise(done => Object.assign(
        new WebSocket(url), {onopen: () => done("open"), onerror: () => done("refused")}))"""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        with browser.new_page() as other:
            other.goto(f"http://127.0.0.1:{site.server_port}/")
            assert other.evaluate(connect, f"ws{address[4:]}websocket/") == "refused"
            assert other.frames[1].locator("#text").count() == 0
        site.shutdown()
