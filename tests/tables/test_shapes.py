"""Line lists, long and wide tables, running totals, and counts that are withheld."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from epidemic import PRIORS, counts, day, fit, infected_by, observer
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app
from kermack.inference.observation.likelihood import log_likelihoods
from kermack.inference.observation.scores import likelihood_scores

ONSETS = [3, 3, 6, 7, 8, 15, 33]
CASES = {"id": list("abcdefg"), "onset": list(map(day, ONSETS)), "age": [4, 30, 19, 20, 70, 0, 33]}
COUNT = {"count": "infection"}
BY_AGE = {"population": {"groups": {"0-19": 1000, "20+": 3000}}}


def long(**series):
    rows = [
        (day(7 * week), label, n) for label, own in series.items() for week, n in enumerate(own, 1)
    ]
    return pd.DataFrame(
        [row for row in rows if row[2] != "absent"], columns=["date", "region", "cases"]
    )


def values(rows):
    return [value for *_, value in rows]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"tally": "week"}, [(0, 7, 4), (7, 14, 1), (14, 21, 1), (21, 28, 0), (28, 35, 1)]),
        ({"tally": "month"}, [(0, 31, 6), (31, 60, 1)]),
        (
            {"tally": "week", "weeks": "mmwr", "where": {"onset": {"from": day(7), "to": day(20)}}},
            [(6, 13, 2), (13, 20, 1)],
        ),
        (
            {"tally": "day", "where": {"date": {"from": day(4), "to": day(6)}}},
            [(3, 4, 0), (4, 5, 0), (5, 6, 1)],
        ),
    ],
)
def test_a_line_list_is_tallied(keys, expected):
    assert counts(CASES, COUNT, **keys) == expected


def test_a_tally_agrees_with_pandas():
    hours = np.random.default_rng(1).integers(0, 24 * 200, 5000)
    onsets = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"))
    for size, rule in (("day", "D"), ("week", "W-SUN"), ("month", "ME")):
        expected = pd.Series(1, onsets).resample(rule).sum()
        written = onsets.dt.strftime("%d/%m/%Y %I:%M %p") if size == "day" else onsets
        table = km.read_table(pd.DataFrame({"onset": written}), tally=size)
        assert table["count"].tolist() == expected.tolist()
        assert table["date"].tolist() == expected.index.tolist()


def test_cases_with_no_date_are_counted_in_a_warning_and_the_reading(file):
    with pytest.warns(km.KermackWarning, match=r"f.csv:3: 1 row with no 'onset'"):
        found = observer(file("id,onset\n1,2024-01-02\n2,\n3,2024-01-05"), COUNT, tally="day")
    assert (
        "2 days with no row taken as zero; 1 row left out (line 3: no time)"
        in found.data.reading[0]
    )


def test_a_stray_date_in_a_line_list_gets_a_warning():
    onsets = {"onset": [day(n) for n in range(1, 40)] + ["2042-01-05"]}
    with pytest.warns(km.KermackWarning, match=r"data\[39\].* to 5 January 2042.*`where`"):
        counts(onsets, COUNT, tally="day")


def test_a_tally_adds_up_a_column_of_counts():
    data = {"onset": [day(1), day(1), day(3)], "cases": [2, 5, 2]}
    assert values(counts(data, tally="day")) == [7, 0, 2]
    assert values(counts({"onset": data["onset"], "count": [2, 5, 2]}, COUNT, tally="day")) == [
        7,
        0,
        2,
    ]
    with pytest.warns(km.KermackWarning, match="`column: cases`"):
        counts(data, COUNT, tally="day")


def test_each_observation_may_tally_its_own_dates():
    data = {"onset": [day(1), day(2)], "died": [day(9), None]}
    observe = {x: {"value": "infection", "column": "count", "time": x} for x in data}
    with pytest.warns(km.KermackWarning, match="no 'died'"):
        assert counts(data, observe, series=1, tally="week") == [(7, 14, 1)]


@pytest.mark.parametrize("total", ["Total", "All regions", "England"])
def test_a_total_is_not_added_to_its_parts(total):
    data = long(north=[1, 5], south=[2, 9], **{total: [3, 14]})
    with pytest.warns(km.KermackWarning, match=f"'{total}' is a total, and is left out"):
        assert values(counts(data, sum="region")) == [3, 14]
    assert values(counts(data, sum="region", where={"region": {"not": total}})) == [3, 14]


def test_a_part_that_only_looks_like_a_total_is_kept():
    data = long(a=[1, 5], b=[2, 9], c=[3, 14])
    with pytest.warns(km.KermackWarning, match="'c' is as large as the others together"):
        assert values(counts(data, sum="region")) == [6, 28]
    assert values(counts(data, sum="region", where={"region": list("abc")})) == [6, 28]


def test_a_sum_says_what_it_did_about_its_holes():
    with pytest.warns(km.KermackWarning, match="absent, and taken as zero"):
        assert values(counts(long(a=[1, 5, 7], b=[2, "absent", 1]), sum="region")) == [3, 5, 8]
    with pytest.warns(km.KermackWarning, match="lack a part's value"):
        assert values(counts(long(a=[1, 5, 7], b=[2, None, 1]), sum="region")) == [3, 8]


def test_different_measures_are_never_advised_to_be_added():
    data = long(c=[1, 2], d=[3, 4]).rename(columns={"region": "indicator"})
    with pytest.raises(km.ScenarioError, match=r"`where: {indicator: c}`$"):
        counts(data)


def test_a_sum_stops_at_the_columns_that_it_names():
    data = long(a=[1, 2], b=[3, 4], c=[9, 9]).assign(state=list("xxxxyy"))
    with pytest.raises(km.ScenarioError, match=r"differ in state.*`sum: \[region, state\]`"):
        counts(data, sum="region")
    assert km.read_table(data, sum="region")[["state", "cases"]].values.tolist() == [
        *(["x", 4], ["y", 9], ["x", 6], ["y", 9])
    ]


def test_by_fits_each_label_to_its_own_group():
    places = {
        "population": {"places": {"north": 5000, "south": 800}},
        "initial": {"I": {"north": 9, "south": 1}},
    }
    scenario = {"model": "sir", "parameters": {"beta": 0.4, "gamma": 0.25}, **places}
    moved = km.simulate(scenario, until=28).flows.sel(transition="infection")[0].cumsum("time")
    north, south = np.diff(moved.values[::7], axis=0).T
    data = long(South=south, North=north, Total=north + south)
    with pytest.warns(km.KermackWarning, match=r"'cases\[Total\]' is a total"):
        fitted = fit(data, by="region", **places)
    assert fitted.trajectories["series"].values.tolist() == ["cases[South]", "cases[North]"]
    assert fitted.estimates == pytest.approx({"beta": 0.4, "rho": 1}, rel=1e-5)
    with pytest.raises(km.ScenarioError, match=r"'nroth' a series.*did you mean 'north'"):
        fit(long(nroth=north), by="region", **places)


def test_by_matches_ages_that_are_finer_or_wider_than_the_groups():
    keys = {"by": "age", "changes": BY_AGE}
    assert values(counts(CASES, COUNT, tally="month", **keys)) == [3, 0]
    data = long(**{"00-09": [1, 2], "10-19": [3, 5], "20+": [9, 9]}).rename(
        columns={"region": "age"}
    )
    assert values(counts(data, **keys)) == [4, 7]
    with pytest.raises(km.ScenarioError, match="cover only part of '0-19'"):
        counts(data, where={"age": {"not": "10-19"}}, **keys)
    fine = {"population": {"groups": {"0-4": 9, "5-9": 9, "10-19": 9, "20+": 9}}}
    found = observer(data, by="age", changes=fine)
    assert [series.value.groups.tolist() for series in found.series] == [[0, 1], [2], [3]]


ACROSS = """\
Province/State,Country/Region,Lat,Long,1/7/24,1/14/24,1/21/24
,Italy,41.8,12.5,5,8,20
Ontario,Canada,51,-85,1,2,3
Quebec,Canada,52,-73,10,30,70
Reunion,France,-21,55,1,1,1
,France,46,2,100,200,400
"""


def test_dates_across_the_header(file):
    def new(name, **keys):
        return values(counts(file(ACROSS), {name: "infection"}, differences=True, **keys))

    assert [new("Italy"), new("Quebec"), new("France")] == [[3, 12], [20, 40], [100, 200]]
    assert new("Canada", sum="Province/State") == [21, 41]
    assert new("cases", where={"Country/Region": "Italy", "date": {"from": day(20)}}) == [12]
    with pytest.raises(km.ScenarioError, match="`sum: Province/State`"):
        new("Canada")
    with pytest.raises(km.ScenarioError, match="did you mean 'Italy'"):
        new("Itlay")
    table = km.read_table(file(ACROSS), sum="Province/State")
    assert table.iloc[-1, 2:].to_dict() == {"Italy": 20, "Canada": 73, "France": 401}


def test_a_column_for_each_year_beside_a_column_of_times_is_not_turned():
    assert values(counts({"day": [1, 2], 2023: [4, 5], 2024: [6, 7]}, {2024: "infection"})) == [
        6,
        7,
    ]


def test_eurostat_packs_its_labels_and_flags_its_numbers(file):
    text = "freq,sex,geo\\TIME_PERIOD\t2024-W01 \t2024-W02 \t2024-W03 \n"
    text += "W,T,AT\t5 p\t: \t7 \nW,T,BE\t1 \t2 \t3 e\n"
    assert counts(file(text), {"AT": "infection"}) == [(0, 7, 5), (14, 21, 7)]


@pytest.mark.parametrize("days", [[-7, 0, 7, 14, 21], [-3, 4, 11, 18]])
@pytest.mark.parametrize("method", ["least-squares", "abc-rejection"])
def test_a_running_total_counts_from_its_base(days, method):
    data = {"day": days, "cases": [5000 + infected_by()[max(n, 0)] for n in days]}
    keys = {"simulations": 400, "particles": 4, "engine": "ode"} if "abc" in method else {}
    observe = {"cases": {"value": "infection", "cumulative": True}}
    fitted = fit(data, observe, priors={"beta": PRIORS["beta"]}, method=method, **keys)
    assert fitted.estimates["beta"] == pytest.approx(0.4, abs=0.02 if keys else 1e-6)


def test_a_model_that_holds_the_base_itself_keeps_it():
    observe = {"cases": {"value": "10 + infection", "cumulative": True}}
    assert values(counts({"day": [0, 1], "cases": [10, 14]}, observe)) == [10, 14]


def test_running_totals_that_would_mislead_get_a_warning():
    observe = {"cases": {"value": "infection", "cumulative": True}}
    with pytest.warns(km.KermackWarning, match=r"already 3,000 .*`differences: true`"):
        counts({"day": [1, 2, 3, 4], "cases": [3000, 3005, 3011, 3019]}, observe)
    with pytest.warns(km.KermackWarning, match=r"hardly ever falls.*`differences: true`"):
        counts({"day": range(1, 10), "cum_cases": range(1, 10)}, {"cum_cases": "infection"})
    noisy = np.random.default_rng(0).poisson(100, 60).cumsum()
    for totals in (infected_by()[7:120:7].round(), noisy):
        with pytest.warns(km.KermackWarning, match="hardly ever falls"):
            counts({"day": range(1, len(totals) + 1), "cases": totals})


def test_a_fall_is_a_negative_count_which_count_noise_cannot_give():
    data = {"day": [1, 2, 3, 5], "cases": [4, 9, 7, 15]}
    observe = {"cases": {"value": "infection", "differences": True, "noise": "poisson"}}
    assert counts(data, observe) == [(1, 2, 5), (2, 3, -2), (3, 5, 8)]
    with pytest.warns(km.KermackWarning, match="1 negative count"):
        assert counts(data, observe, method="likelihood") == [(1, 2, 5), (3, 5, 8)]


LAWS = {
    "poisson": lambda mean, spread: stats.poisson(mean),
    "negative-binomial": lambda mean, k: stats.nbinom(k, k / (k + mean)),
    "normal": stats.norm,
}


@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize(
    ("cell", "low", "high"),
    [("<5", None, 4), ("≤5", None, 5), ("1-4", 1, 4), (">10", 11, None), ("<100", None, 99)],
)
def test_a_censored_count_has_the_chance_of_its_range(noise, cell, low, high):
    spread = {"normal": {"sd": 3}, "negative-binomial": {"dispersion": 3}}.get(noise, {})
    observe = {"cases": {"value": "infection", "noise": noise, **spread}}
    data = observer({"day": [1, 2], "cases": [cell, 7]}, observe, "likelihood").data
    means, spreads = np.array([[0.5, 1], [6, 1], [70, 1]]), np.full((3, 2), 3.0)
    if noise == "normal":
        low, high = low and low - (cell[0] == ">"), high and high + (cell[0] == "<")

    def expected(means):
        law = LAWS[noise](means[:, 0], 3)
        if high is None:
            return law.logsf(low - (noise != "normal"))
        return np.log(law.cdf(high) - (law.cdf(low - (noise != "normal")) if low else 0))

    arguments = noise, data.pooled, data.pooled_ranges, means, spreads
    assert log_likelihoods(*arguments)[:, 0] == pytest.approx(expected(means), rel=1e-5, abs=1e-9)
    slope = (expected(means + 1e-5) - expected(means - 1e-5)) / 2e-5
    assert likelihood_scores(*arguments)[0, :, 0] == pytest.approx(slope, rel=1e-4, abs=1e-7)


def test_the_likelihood_uses_censored_counts_and_other_methods_skip_them():
    shape = np.diff(infected_by()[:61])
    drawn = np.random.default_rng(0).poisson(0.004 * shape)
    data = {"day": range(1, 61), "cases": [n if n >= 5 else "<5" for n in drawn.tolist()]}

    def loss(rho):
        law = stats.poisson(rho * shape)
        return -np.where(drawn < 5, law.logcdf(4), law.logpmf(drawn)).sum()

    best = optimize.minimize_scalar(loss, bounds=(1e-3, 0.1), options={"xatol": 1e-10})
    observe = {"cases": {"value": "rho * infection", "noise": "poisson"}}
    keys = {
        "parameters": {"beta": 0.4},
        "priors": {"rho": {"dist": "uniform", "low": 1e-4, "high": 1}},
    }
    fitted = fit(data, observe, method="likelihood", **keys)
    assert (fitted.estimates["rho"], -fitted.log_likelihood) == pytest.approx(
        (best.x, best.fun), rel=1e-4
    )
    with pytest.warns(km.KermackWarning, match=f"skips {(drawn < 5).sum()} censored counts"):
        assert fit(data, observe, **keys).trajectories["observed"].count() == (drawn >= 5).sum()


def test_a_sum_with_a_censored_part_is_censored():
    observe = {"cases": {"value": "infection", "noise": "poisson"}}
    found = observer(long(a=[20, 30], b=["<5", 6]), observe, "likelihood", sum="region")
    np.testing.assert_array_equal(found.data.pooled_ranges, [[20, 25], [np.nan, np.nan]])


def test_marks_for_missing_numbers():
    data = {"day": range(1, 7), "cases": [40, "..", "n.r.", -999, "-999.0", 50]}
    assert values(counts(data, missing=["n.r.", -999], period=1)) == [40, 50]
    with pytest.warns(km.KermackWarning, match="2 cells of 'cases' marked 'X'"):
        assert values(counts({"day": [1, 2, 3], "cases": [40, "X", "*"]})) == [40]


def test_every_line_that_is_left_out_is_in_the_reading(file):
    text = "Cases by day\ndate,cases\nTotal,9\n2024-01-01,4\n#2024-01-02,7\n"
    text += "2024-01-02,5\n\nData are provisional, and may be revised later\n"
    (line,) = km.read_table(file(text)).attrs["reading"]
    assert line.endswith(
        "4 rows left out (line 1: a title; line 3: a total; line 5: a comment; line 8: a footnote)"
    )


def save(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_merged_cells_label_their_rows_but_count_for_none(tmp_path):
    rows = [
        ["Cases by week"],
        ["year", "week", "cases"],
        [2024, 1, 5],
        [None, 2, 6],
        [None, 3, None],
    ]
    assert values(counts(save(tmp_path / "a.xlsx", rows, "A1:C1", "A3:A5"))) == [5, 6]
    with pytest.raises(km.ScenarioError, match="cell C4 is one number merged over several rows"):
        counts(save(tmp_path / "b.xlsx", rows, "A3:A5", "C4:C5"))


def test_merged_cells_saved_as_text_get_a_warning(file):
    text = "region,day,cases\nN,1,5\n,2,6\n,3,7\nS,1,8\n,2,9\n,3,9\n"
    with pytest.warns(km.KermackWarning, match=r"f.csv:5: .*fill it down"):
        counts(file(text), where={"region": "S"})


def test_a_formula_with_no_saved_value_is_refused_by_cell(tmp_path):
    path = save(tmp_path / "a.xlsx", [["day", "n", "cases"], [1, 5, 5], [2, 6, "=B3*2"], [3, 7, 1]])
    with pytest.raises(km.ScenarioError, match=r"a.xlsx:3: the cell C3 holds a formula"):
        counts(path)
    assert values(counts(path, {"n": "infection"})) == [5, 6, 7]


HEADERS = ["date", "week", "year", "day", "cases", "region", "count", "2020", "2021", "end", ""]
CELLS = [
    ["2024-01-07", "2024-01-14", "2024-02-01", ""],
    ["2024-W01", "2024-53", "202403", "Total"],
    ["2024", "1", "52", "0"],
    ["5", "<5", "*", "-3", ""],
    ["a", "Total", "NA", "0-4", ""],
]
OPTIONS = [
    *({"tally": "week"}, {"period": "gaps"}, {"dated": "start"}, {"differences": True}),
    *({"sum": "region"}, {"by": "region"}, {"where": {"date": {"from": "2024-01-10"}}}),
]


@pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")
@settings(max_examples=200)
@given(st.data(), st.lists(st.sampled_from(HEADERS), min_size=1, max_size=4, unique=True))
def test_any_table_is_read_or_refused_cleanly(data, names):
    kinds = [st.sampled_from(data.draw(st.sampled_from(CELLS))) for _ in names]
    frame = pd.DataFrame(data.draw(st.lists(st.tuples(*kinds), max_size=4)), columns=names)
    options = data.draw(st.sampled_from(OPTIONS)) | data.draw(st.sampled_from([{}, *OPTIONS]))
    try:
        outcome = km.read_table(frame, **options).attrs["reading"][0]
    except km.ScenarioError as error:
        outcome = error.place and error.remedy
    assert outcome


def test_the_command_shows_the_rows_and_the_reading(file):
    long(north=[1, 5], south=[2, 9]).to_csv(file(""), index=False)
    shown = CliRunner().invoke(app, ["table", "f.csv"]).stdout
    assert "2024-01-08" in shown
    assert "`sum: region`" in " ".join(shown.split())
    options = ["--sum", "region", "--where", "date=2024-01-10..", "--json"]
    found = json.loads(CliRunner().invoke(app, ["table", "f.csv", *options]).stdout)
    assert found["rows"] == [{"date": "2024-01-14", "period_start": "2024-01-08", "cases": 14}]


def test_published_admissions_add_up_to_their_total(shared_data):
    path, season = shared_data / "flusight/admissions.csv.gz", {"date": {"from": "2024-11-01"}}
    with pytest.warns(km.KermackWarning, match="'US' is a total"):
        states = km.read_table(path, sum="location", where=season)
    nation = km.read_table(path, where=season | {"location": "US"})
    assert states["value"].tolist() == pytest.approx(nation["value"].tolist(), rel=0.01)
