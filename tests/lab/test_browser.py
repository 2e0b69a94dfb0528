"""The lab from end to end, in Chromium."""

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
PHONE = {"width": 390, "height": 740}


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
    tab.on("dialog", lambda dialog: faults.append(dialog.type) or dialog.dismiss())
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
    tab.locator("#lead .legendtoggle").first.click()
    tab.wait_for_function("() => document.querySelector('#lead .plot').data[0].visible !== true")
    slider = tab.get_by_role("slider", name="beta")
    box = slider.bounding_box()
    tab.mouse.move(box["x"] + box["width"] / 4, box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] + 20, box["y"], steps=12)
    tab.mouse.up()
    assert headline(tab, "R₀") == "8.00"
    chart = tab.locator("#lead .plot").bounding_box()
    tab.mouse.move(chart["x"] + chart["width"] - 40, chart["y"] + chart["height"] / 2)
    under_the_pointer = tab.wait_for_selector("#lead .hoverlayer .legend").text_content()
    assert "R, equations : 999.7" in under_the_pointer  # the final size at an R0 of 8
    assert "S" not in under_the_pointer  # it stays hidden
    tab.locator("#lead .legendtoggle").first.click()
    assert "87.5%" in tab.locator("#rest tr", has_text="Herd-immunity").inner_text()
    assert "beta: 2," in tab.input_value("#text")
    assert b"beta: 2," in downloaded(tab, "Scenario")
    assert downloaded(tab, "Table").startswith(b"run,time,group,S,I,R")
    assert b"87.5%" in downloaded(tab, "Report")
    tab.get_by_role("button", name="Undo").click()
    assert headline(tab, "R₀") == "2.00"
    assert slider.input_value() == "0.5"
    tab.get_by_role("button", name="Redo").click()
    assert headline(tab, "R₀") == "8.00"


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
    settled(tab).focus("#offer")
    tab.keyboard.press("ArrowDown")
    tab.keyboard.press("ArrowDown")
    enter(tab, "Runs", 100)  # the menu keeps its choice, and has added nothing
    assert settled(tab).locator(".card").count() == 0
    tab.get_by_role("button", name="Add", exact=True).click()
    tab.get_by_role("slider", name="fraction").fill("1")
    assert headline(tab, "Vaccinate") == headline(tab, "Baseline") + " averted"
    tab.get_by_role("button", name="Engines").click()
    tab.get_by_label("tau-leap:").uncheck()
    assert settled(tab).locator(".headlines dt").all_inner_texts() == ["ode", "gillespie"]


def test_an_outbreak_is_stepped_through(tab):
    tab.get_by_role("button", name="Network").click()
    tab.get_by_role("button", name="small network").click()
    assert (headline(tab, "Day"), headline(tab, "Infected now")) == ("0", "2")
    assert len(tab.locator("#lead .plot").first.locator(".textpoint").all()) == 60
    tab.get_by_label("A step on").click()
    assert headline(tab, "Infected now") in ("1", "3")
    tab.fill("#moment", str(int(tab.get_attribute("#moment", "max")) - 2))
    settled(tab).click("#play")
    tab.wait_for_selector("body:not(.playing)")
    assert headline(tab, "Infected now") == "0"


def test_from_an_empty_page_to_data_a_fit_a_forecast_and_what_if(tab, weekly):
    def upload(name, contents):
        tab.set_input_files("#upload", {"name": name, "mimeType": "", "buffer": contents})

    def number(label):
        return float(headline(tab, label).split()[0].replace(",", ""))

    table, later = weekly
    tab.click("[data-tab=data]")
    upload("big.csv", bytes(5_000_001))
    tab.wait_for_selector("#too-large")
    upload("weeks.csv", table)
    tab.wait_for_selector("text=but People is only 1,000")
    enter(tab, "People", 200_000)
    assert "9 weekly counts, 15 January to 17 March 2024" in settled(tab).inner_text("#lead")

    tab.get_by_role("button", name="Fit a model").click()
    tab.get_by_label("Fit gamma").uncheck()
    settled(tab).get_by_label("Project to").fill("2024-05-12")
    tab.click("#fit")
    assert number("beta") == pytest.approx(0.36, abs=0.001)
    assert number("first_cases") == pytest.approx(20, abs=0.5)
    assert "12 May 2024" in tab.inner_text("#rest")

    tab.get_by_role("button", name="Forecast ›").click()
    assert number("cases, 24 Mar 2024") == pytest.approx(later[0], rel=0.02)
    assert "From your fit" in tab.inner_text("#status")
    assert tab.locator("#rest .plot .scatterlayer").count() == 1  # R over time

    tab.get_by_role("button", name="Ask what if").click()
    tab.select_option("#offer", "Cut contacts")
    tab.get_by_role("button", name="Add", exact=True).click()
    enter(tab, "factor, exactly", 0)
    assert number("Cut contacts") == pytest.approx(later.sum(), rel=0.01)
    assert "uses your fit" in tab.inner_text("#status")
    names = zipfile.ZipFile(io.BytesIO(downloaded(tab, "Scenario"))).namelist()
    assert names == ["scenario.yaml", "weeks.csv"]

    tab.set_viewport_size(PHONE)
    for view in ("explore", "network", "data", "fit", "forecast", "compare"):
        tab.click(f"[data-tab={view}]")
        assert settled(tab).evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    tab.set_viewport_size(LAPTOP)


def test_a_reload_asks_first_if_work_would_be_lost(tab, opened):
    enter(tab, "People", 500)
    with settled(tab).expect_event("dialog"):
        tab.evaluate("setTimeout(() => location.reload())")
    assert opened[1].pop() == "beforeunload"
    assert "size: 500" in tab.input_value("#text")
    downloaded(tab, "Scenario")
    assert tab.evaluate("dispatchEvent(new Event('beforeunload', {cancelable: true}))")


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
    assert marked in settled(tab).text_content("#rest .legend")
    assert tab.locator("#made").count() == 0
    tab.get_by_role("button", name="Compare").click()
    assert headline(tab, marked).endswith("added")
    assert b"<img src=x" not in downloaded(tab, "Report")
    settled(type_text(tab, f"model: '{marked}'"))
    assert marked in tab.inner_text("#mistake")
    assert tab.locator("#made").count() == 0


def test_a_phone_shows_an_error_reset_and_a_long_number_whole(tab):
    tab.set_viewport_size(PHONE)
    assert tab.get_by_role("button", name="Reset").is_visible()
    enter(tab, "People", 200_000_000)
    error = tab.wait_for_selector("#status .error").bounding_box()
    assert tab.evaluate("scrollY") > 0 <= error["y"] <= PHONE["height"] - error["height"]
    tab.get_by_role("button", name="Use ode").click()
    assert len(headline(tab, "Peak infected")) == len("30,884,820")
    lines = "all => all.map(x => x.offsetHeight / parseFloat(getComputedStyle(x).lineHeight))"
    assert max(tab.locator(".value:not(:has(img))").evaluate_all(lines)) < 1.5
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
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
