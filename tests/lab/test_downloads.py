"""With the downloaded scenario, the command that the page names gives what is on screen."""

import io
import re
import shlex
import zipfile

import pytest
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")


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
        report = page.download("report")[1].decode()
        if name == "projection.csv":  # which the lab adds to the command's report
            report = re.sub("(?s)<h2>The projection</h2>.*?</section>", "", report)
        else:
            assert (elsewhere / "results" / name).read_bytes() == table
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
    assert [headline.label for headline in page.answer.headlines] == ["ode", "tau-leap"]
    reproduce(page)


def test_an_outbreak_on_a_network(page, reproduce):
    page.do("tab", "network").do("population", "small")
    reproduce(page)


@pytest.mark.parametrize("method", ["least-squares", "abc-smc"])
def test_a_fit_and_a_longer_projection(school, reproduce, method):
    school.do("tab", "fit").do("method", method)
    if method == "abc-smc":
        school.do("engine", "binomial").set("fit.particles", 50).set("fit.generations", 2)
    fitted = school.do("fit").fit
    assert school.do("date", "1978-02-20", path=["simulation", "until"]).fit is fitted
    assert "school.csv" in reproduce(school)


def test_an_intervention_under_a_fit(school, reproduce):
    school.do("fit").do("tab", "compare").do("intervene", "Lockdown")
    reproduce(school.set("simulation.until", 30))


@pytest.mark.parametrize("source", ["table", "model"])
def test_a_forecast(open_page, weekly, tmp_path, monkeypatch, source):
    page = open_page().upload("weeks.csv", weekly[0]).set("population.size", 200_000)
    page.read("weeks", "mmwr").set("forecast.horizon", 2)
    (page.do("fit") if source == "model" else page).do("tab", "forecast")
    zipfile.ZipFile(io.BytesIO(page.download("scenario")[1])).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    again = eval(page.answer.downloads.command, {"km": km})
    assert page.table()["value"].tolist() == pytest.approx(again.quantiles["value"].tolist())
    assert page.table()["target_end_date"].max() == "2024-03-30"  # a Saturday


def test_the_scenario_is_the_text_as_it_stands_whatever_is_on_screen(page):
    endless = "model: sis\npopulation: {size: 1e5}\ninitial: {I: 50}\nsimulation: "
    endless += "{engine: gillespie, until: 1e4, every: 1e3, runs: 1e4, seed: 1}"
    page.do("type", endless, wait=False).do("cancel")
    assert page.download("scenario") == ("scenario.yaml", endless.encode())
    assert "Table" not in page.words("files")
