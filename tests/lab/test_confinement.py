"""What text from the page may not do, and how much it may ask for."""

import gzip
import io
import select
import socket
import zipfile

import pytest

from kermack.lab import limits

PRIVATE = "group,size,t,value\nprivate-row,10,0,1\nother,20,1,2\n"
BASE = "model: sir\npopulation: {size: 100}\ninitial: {I: 1}\n"
FIT = "fit: {data: FILE, observe: {value: I}, priors: {beta: {dist: uniform, low: 0, high: 1}}}"
READERS = {
    "model": ("explore", "model: FILE\npopulation: {size: 100}"),
    "series": ("explore", BASE + "parameters: {beta: {file: FILE, column: value}}"),
    "groups": ("explore", "model: sir\npopulation: {groups: FILE}"),
    "contacts": ("explore", "model: sir\npopulation: {groups: {a: 1, b: 2}, contacts: FILE}"),
    "commuting": ("explore", "model: sir\npopulation: {places: {a: 1, b: 2}, commuting: FILE}"),
    "network": ("explore", "model: sir\npopulation: {network: {file: FILE}}"),
    "roster": ("explore", "model: sir\npopulation: {people: FILE}"),
    "campus": ("explore", "model: sir\npopulation: {campus: {roster: FILE}}"),
    "alternative": ("compare", BASE + "alternatives: {b: {population: {groups: FILE}}}"),
    "sweep": ("compare", BASE + "sweep: {population: [{groups: FILE}]}"),
    "data": ("fit", BASE + FIT),
}


@pytest.fixture
def private(folder):
    (path := folder.parent / "private.csv").write_text(PRIVATE)
    return path


@pytest.mark.parametrize("reader", READERS)
def test_no_key_reads_outside_the_folder(page, private, reader):
    tab, text = READERS[reader]
    page.do("tab", tab).do("type", text.replace("FILE", "../private.csv"))
    assert "outside the scenario's folder" in page.error
    assert "private-row" not in str(page.parts)
    assert page.download("scenario")[0] == "scenario.yaml"


@pytest.mark.parametrize("way", ["absolute", "home", "link", "model file", "picker"])
def test_no_spelling_of_a_path_leaves_the_folder(page, folder, private, way, monkeypatch):
    monkeypatch.setenv("HOME", str(private.parent))
    (folder / "link.csv").symlink_to(private)
    (folder / "own.yaml").write_text(
        "model: sir\nparameters: {beta: {file: ../private.csv, column: value}}"
    )
    spelt = {"absolute": str(private), "home": "~/private.csv", "link": "link.csv"}
    if way == "picker":
        page.do("set", {"groups": str(private)}, path=["population"])
    elif way == "model file":
        page.do("type", "model: own.yaml\npopulation: {size: 100}")
    else:
        page.do("type", f"model: sir\npopulation: {{groups: '{spelt[way]}'}}")
    assert "outside the scenario's folder" in page.error


def test_a_built_in_model_cannot_read_the_working_folder(page, folder, monkeypatch):
    (folder / "groups.csv").write_text(PRIVATE)
    monkeypatch.chdir(folder)
    page.do("tab", "fit").do("open", "model:sir")
    page.do("type", "model: sir\npopulation: {groups: groups.csv}").do("tab", "explore")
    assert "there is no file 'groups.csv'" in page.error


def test_the_page_opens_only_what_is_in_the_catalogue(page, folder):
    (other := folder.parent / "other.yaml").write_text(BASE)
    assert "unknown example" in page.do("open", f"file:{other}").error


def test_an_upload_cannot_point_at_a_file_or_choose_where_it_goes(page, folder, private):
    page.do("tab", "fit").do("upload", name="x.csv", file=str(private))
    assert "did not arrive" in page.error
    page.upload("../../study/<town>.csv", b"day,ill\n1,2\n2,4\n")
    assert "data: town.csv" in page.text
    assert [path.name for path in folder.iterdir()] == ["town.yaml"]


def test_text_names_no_scheduler_and_writes_no_file(page, folder):
    (folder / "data.csv").write_text(PRIVATE)
    fit = BASE + FIT.replace("FILE", "data.csv")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        scheduler = f"scheduler: 'tcp://127.0.0.1:{listener.getsockname()[1]}'"
        for tab, text, refusal in [
            ("explore", BASE + f"simulation: {{{scheduler}}}", "cannot name a scheduler"),
            ("explore", BASE + scheduler, "unknown key"),
            (
                "compare",
                BASE + f"alternatives: {{b: {{simulation: {{{scheduler}}}}}}}",
                "cannot name",
            ),
            ("fit", fit.replace("{data", f"{{{scheduler}, data"), "unknown key"),
            (
                "fit",
                fit.replace("{data", "{method: abc-smc, checkpoint: x.nc, data"),
                "unknown key",
            ),
        ]:
            assert (
                refusal
                in page.do("tab", tab).do("type", text).do("fit" if tab == "fit" else "run").error
            )
        assert not select.select([listener], [], [], 0)[0]
    assert sorted(path.name for path in folder.iterdir()) == ["data.csv", "town.yaml"]


def network(**keys):
    return {"population": {"network": keys}}


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"simulation": {"runs": 10**6}}, "10,000 runs"),
        ({"simulation": {"until": 10**6}}, "10,000 output times"),
        ({"simulation": {"engine": "euler", "dt": 1e-9}}, "steps"),
        ({"simulation": {"workers": 1000}}, "workers"),
        ({"simulation": {"engine": "binomial", "runs": 10**4, "until": 5000}}, "MB of results"),
        ({"simulation": {"engine": "icm"}, "population": {"country": "GBR"}}, "as individuals"),
        ({"simulation": {"engine": "gillespie"}, "population": {"size": 8e9}}, "people × runs"),
        (network(generator="regular", size=10**8, mean_degree=2), "people in a network"),
        (network(generator="blocks", country="CHN"), "people in a network"),
        (network(generator="watts-strogatz", size=10**5, mean_degree=2000), "5,000,000"),
        ({"population": {"campus": {"size": 4 * 10**6}}}, "people in a network"),
        ({"population": {"campus": {"size": 20_000, "trials": 10}}}, "5,000,000"),
        ({"fit": {"particles": 10**6}}, "5,000 particles"),
        ({"description": "x" * 200_000}, "characters"),
    ],
)
def test_too_much_is_refused_before_it_is_built(page, changes, what):
    import json
    import tracemalloc

    text = json.dumps({"model": "sir", "population": {"size": 100}} | changes)
    assert what in page.do("type", text).error
    tracemalloc.start()  # the second time, so that imports do not count
    try:
        page.do("type", text + "\n")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_limits_hold_for_alternatives_and_engines(page, monkeypatch):
    # A network over the limit must be refused before any of it is built.
    monkeypatch.delattr("kermack.populations.networks.generators.pair_degrees")
    page.do("tab", "compare")
    big = "{b: {population: {network: {generator: regular, size: 1e8, mean_degree: 2}}}}"
    assert "people in a network" in page.do("type", f"{BASE}alternatives: {big}").error
    grid = f"sweep: {{parameters.beta: {list(range(30))}, parameters.gamma: {list(range(30))}}}"
    assert "500 alternatives" in page.do("type", BASE + grid).error
    page.do("type", BASE.replace("100", "1e7")).do("choose", True, name="engines", engine="icm")
    assert "as individuals" in page.do("choose", "engines", name="compared").error


def workbook_of(contents):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", contents)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("name", "make", "refusal"),
    [
        ("big.csv", lambda: b"1" * (limits.UPLOAD_BYTES + 1), "bytes in an upload"),
        ("big.csv", lambda: gzip.compress(bytes(limits.FILE_BYTES + 1), 1), "when unpacked"),
        ("big.xlsx", lambda: workbook_of(bytes(limits.FILE_BYTES + 1)), "when unpacked"),
        ("model.yaml", lambda: b"model: sir", "save it as CSV or xlsx"),
        ("paper.csv", lambda: b"%PDF-1.7", "a PDF document"),
        ("words.csv", lambda: b"a,b\nx,y\nz,w\n", "no column of counts"),
    ],
)
def test_a_bad_upload_is_refused_and_changes_nothing(page, name, make, refusal):
    before = page.text
    page.do("tab", "fit").upload(name, make())
    assert refusal in page.error
    assert page.text == before
