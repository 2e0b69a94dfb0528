"""Files as agencies and other programs write them. Each scenario's first line has its answer."""

import contextlib
from pathlib import Path

import pytest

import kermack as km
from kermack.plan.build import population_of
from kermack.readers.documents import read_document
from kermack.readers.nodes import Origin

CASES = Path(__file__).parent / "cases"
FITS = {
    **dict.fromkeys(("clean", "iso-weeks", "year-week", "yyyyww", "week-start"), 14),
    **dict.fromkeys(("long-regions", "merged-cells", "one-season", "week-numbers"), 14),
    **dict.fromkeys(("cumulative-offset", "dates-across", "mmwr-columns"), 16),
    "weekly-among-empty-days": 14,
    "daily-then-weekly": 52,
    "line-list": 101,
    "months": 9,
    "suppressed": 115,
    "year-month-day": 70,
}
POPULATIONS = {
    "census-wording": {"0-19": 2000, "20+": 3000},
    "edge-header": {"all": 5},
    "gephi": {"all": 2},
    "lower-age-limit": {"0": 1000, "20": 3000},
    "matrix-market": {"all": 4},
    "named-nodes": {"pupil": 4},
    "overlapping-bands": {"0-64": 3000, "65+": 1000},
    "single-years": {"0-4": 500, "5+": 3500},
    "total-first": {"0-19": 1000, "20+": 3000},
    "year-header": {"child": 300, "adult": 500},
}
WARNINGS = {
    "edge-header": ["line 1 .* may be a header"],
    "overlapping-bands": [r"'85\+', which is left out"],
    "suppressed": [r"1 cell .* marked '\*' .* 12 such as <5", "1 negative count"],
    "total-first": ["'All ages' is a total"],
    "week-numbers": ["taken for weeks .* turned into days"],
}


@contextlib.contextmanager
def its_warnings(name):
    with contextlib.ExitStack() as stack:
        for message in WARNINGS.get(name, ()):
            stack.enter_context(pytest.warns(km.KermackWarning, match=message))
        yield


def without(name, *path):
    scenario = read_document(CASES / f"{name}.yaml", Origin(name, CASES)).plain()
    section = scenario
    for key in path[:-1]:
        section = section[key]
    del section[path[-1]]
    return scenario


def test_every_case_is_tested():
    tested = {*FITS, *POPULATIONS, "commuting-first-row", "dose-file"}
    assert {path.stem for path in CASES.glob("*.yaml")} == tested


@pytest.mark.parametrize("name", FITS)
def test_fits(name):
    with its_warnings(name):
        fitted = km.fit(CASES / f"{name}.yaml")
    truth = {"beta": 0.3 if name == "months" else 0.4, "rho": 0.005 if name == "line-list" else 1}
    assert fitted.estimates == pytest.approx(truth, rel=0.01 if name == "line-list" else 1e-3)
    assert fitted.trajectories["observed"].count() == FITS[name]


@pytest.mark.parametrize("name", POPULATIONS)
def test_populations(name):
    with its_warnings(name):
        population = population_of(km.load(CASES / f"{name}.yaml"))
    assert dict(zip(population.groups, population.sizes, strict=True)) == POPULATIONS[name]


def test_a_bad_first_row_of_flows_is_no_header():
    with pytest.raises(km.ScenarioError, match=r"commuting-first-row.csv:2: '13OO'"):
        km.load(CASES / "commuting-first-row.yaml")


def test_doses_stop_with_their_rows(monkeypatch):
    monkeypatch.chdir(CASES)
    counts = km.simulate("dose-file.yaml").counts
    assert counts.sel(compartment="V", time=30).item() == pytest.approx(600)
    with pytest.warns(km.KermackWarning, match="`beyond: 0`"):
        km.load(without("dose-file", "parameters", "supply", "beyond"))


def test_without_its_key_a_case_names_it(monkeypatch):
    monkeypatch.chdir(CASES)
    with pytest.warns(km.KermackWarning, match="18 February 2024 .*`period: gaps`"):
        km.fit(without("daily-then-weekly", "fit", "period"))
    with pytest.raises(km.ScenarioError, match="`tally: day`"):
        km.fit(without("line-list", "fit", "tally"))
    with pytest.raises(km.ScenarioError, match=r"`where: .*`sum: region`.*`by: region`"):
        km.fit(without("long-regions", "fit", "sum"))


def test_the_reading_is_in_the_summary_the_report_and_the_saved_fit(tmp_path):
    line = "cases: 14 weekly counts, 15 January to 21 April 2024, ISO weeks"
    fitted = km.fit(CASES / "iso-weeks.yaml")
    fitted.save(tmp_path / "fit.nc")
    assert fitted.summary()["reading"] == km.read(tmp_path / "fit.nc").reading == [line]
    assert line in fitted._repr_html_()
