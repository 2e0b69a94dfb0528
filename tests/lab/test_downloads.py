"""With the downloaded scenario, the command that the page names gives what is on screen."""

import io
import re
import shlex
import zipfile

import pytest
from typer.testing import CliRunner

from kermack.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore:the fit stopped far from the data")

IN_BED = (3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4)
SCHOOL = "day,in bed\n" + "".join(f"{day},{n}\n" for day, n in enumerate(IN_BED, 1))


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    def reproduce(page):
        (elsewhere := tmp_path / "elsewhere").mkdir()
        monkeypatch.chdir(elsewhere)
        name, contents = page.download("scenario")
        if name.endswith(".zip"):
            zipfile.ZipFile(io.BytesIO(contents)).extractall()
        else:
            (elsewhere / name).write_bytes(contents)
        command = re.search(r"kermack (.* --out results)", page.words("files"))[1]
        ran = CliRunner().invoke(app, [*shlex.split(command), "--json"])
        assert ran.exit_code == 0, ran.output
        name, table = page.download("table")
        assert (elsewhere / "results" / name).read_bytes() == table
        report = page.download("report")[1].decode()
        assert cells((elsewhere / "results/report.html").read_text("utf-8")) == cells(report) != []
        assert str(tmp_path) not in report
        return sorted(p.relative_to(elsewhere).as_posix() for p in elsewhere.rglob("*.csv"))

    return reproduce


def cells(report):
    return re.findall("<td.*?</td>", report)


def test_runs_with_a_seed_that_the_text_never_gave(page, reproduce):
    page.do("engine", "binomial").do("set", 20, path=["simulation", "runs"])
    assert "seed" not in page.text
    reproduce(page)


def test_data_and_a_model_file_come_along(page, folder, reproduce):
    (folder / "parts").mkdir()
    (folder / "parts/beta.csv").write_text("t,beta\n0,0.5\n20,0.2\n")
    (folder / "parts/own.yaml").write_text(
        "model: sir\nparameters: {beta: {file: beta.csv, column: beta}}"
    )
    (folder / "groups.csv").write_text("group,size\na,100\nb,300\n")
    (folder / "unused.csv").write_text("a,b\n1,2\n")
    population = f"{{groups: '{folder / 'groups.csv'}'}}"
    page.do("type", f"model: parts/own.yaml\npopulation: {population}\ninitial: {{I: 3}}")
    assert reproduce(page) == ["groups.csv", "parts/beta.csv", "results/trajectories.csv"]


def test_an_intervention(page, reproduce):
    page.do("tab", "compare").do("engine", "binomial").do("intervene", "Lockdown")
    reproduce(page)


def test_engines_side_by_side(page, reproduce):
    page.do("tab", "compare").do("choose", False, name="engines", engine="gillespie")
    page.do("choose", "engines", name="compared")
    assert [headline.label for headline in page.answer.headlines] == ["ode", "binomial"]
    reproduce(page)


def test_an_outbreak_on_a_network(page, reproduce):
    page.do("tab", "network").do("population", "small")
    reproduce(page)


@pytest.mark.parametrize("method", ["least-squares", "abc-smc"])
def test_a_fit_and_a_longer_projection(page, reproduce, method):
    page.do("tab", "fit").upload("school.csv", SCHOOL.encode())
    page.do("set", 763, path=["population", "size"]).do("set", 1, path=["initial", "I"])
    page.do("method", method)
    if method == "abc-smc":
        page.do("engine", "binomial").do("set", 50, path=["fit", "particles"])
        page.do("set", 2, path=["fit", "generations"])
    fitted = page.do("run").answer.found
    assert page.do("set", 30, path=["simulation", "until"]).answer.found is fitted
    assert "to day 30" in page.words("rest")
    assert "school.csv" in reproduce(page)


def test_a_fit_that_is_out_of_date_says_so_and_downloads_its_own_scenario(page):
    page.do("tab", "fit").upload("school.csv", SCHOOL.encode()).do("run")
    page.do("set", 763, path=["population", "size"])
    assert "has changed since this fit" in page.words("status")
    with zipfile.ZipFile(io.BytesIO(page.download("scenario")[1])) as archive:
        assert b"size: 1000" in archive.read("scenario.yaml")
