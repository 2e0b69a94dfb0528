"""When each row starts and ends."""

import datetime

import pandas as pd
import pytest
from epidemic import SCENARIO, START, counts, day, observer

import kermack as km


def covered(**columns):
    options = columns.pop("options", {})
    table = km.read_table(columns, **options)
    return [
        f"{a:%Y-%m-%d} {b:%Y-%m-%d}" for a, b in zip(table.period_start, table.date, strict=True)
    ]


@pytest.mark.parametrize(
    "label",
    [
        *("2024-W03", "2024W03", "2024w3", "2024 W03", "2024_W3", "2024-03", "2024/03", "202403"),
        *(202403, "03/2024", "W03-2024", "Week 3, 2024", "2024 week 3", "KW 03/2024", "2024-S03"),
        *("3. KW 2024", "2024-01-15 to 2024-01-21", "2024-01-15/2024-01-21"),
    ],
)
def test_spellings_of_a_week(label):
    assert covered(week=[label], n=[1]) == ["2024-01-15 2024-01-21"]


@pytest.mark.parametrize(
    ("label", "days"),
    [
        *((x, "02-01 2024-02-29") for x in ("2024-02", "2024M02", "Feb 2024", "février 2024")),
        *((x, "02-01 2024-02-29") for x in ("02/2024", "2024 February", "Feb., 2024")),
        ("2024-Q2", "04-01 2024-06-30"),
    ],
)
def test_spellings_of_months_and_quarters(label, days):
    assert covered(date=[label], n=[1]) == [f"2024-{days}"]


def test_iso_weeks_are_those_of_the_standard_library():
    sundays = [day(7 * n, datetime.date(1999, 1, 3)) for n in range(1600)]
    years, weeks, _ = zip(*(sunday.isocalendar() for sunday in sundays), strict=True)
    table = km.read_table({"year": years, "week": weeks, "n": weeks})
    assert table.date.dt.date.tolist() == sundays


def test_mmwr_weeks_end_on_the_days_that_cdc_publishes():
    published = {201453: "2015-01-03", 202001: "2020-01-04", 202053: "2021-01-02"}
    published |= {202340: "2023-10-07", 202553: "2026-01-03", 202601: "2026-01-10"}
    table = km.read_table({"week": list(published), "n": [1] * 6})
    assert table.date.astype(str).tolist() == list(published.values())
    assert "MMWR weeks" in table.attrs["reading"][0]


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"date": ["2024-03", "2024-04"]}, "2024-03-01 2024-03-31"),
        ({"date": ["2024-03", "2024-13"]}, "2024-01-15 2024-01-21"),
        ({"date": ["2024-03", "2024-04"], "options": {"weeks": "mmwr"}}, "2024-01-14 2024-01-20"),
        ({"epiweek": [202403, 202404]}, "2024-01-14 2024-01-20"),
        ({"month": [202403, 202404]}, "2024-03-01 2024-03-31"),
        ({"year": [2023, 2024], "options": {"start": "2022-12-31"}}, "2023-01-01 2023-12-31"),
        ({"YEAR": [2024] * 2, "WEEK": [3, 4], "MMWR_flag": list("ab")}, "2024-01-14 2024-01-20"),
        ({"a": [2024] * 2, "b": [3, 14], "options": {"time": ["a", "b"]}}, "2024-01-15 2024-01-21"),
        ({"year": ["2.024e+03"] * 2, "week": ["3.0", "4.0"]}, "2024-01-15 2024-01-21"),
        ({"Year": [2024] * 2, "Quarter": ["Q1", "Q2"]}, "2024-01-01 2024-03-31"),
        ({"month": ["2024-02-01", "2024-03-01"]}, "2024-02-01 2024-02-29"),
        ({"season": ["2023/24"] * 2, "week": [1, 52]}, "2023-12-25 2023-12-31"),
        ({"season": ["2023-2024"] * 2, "week": [3, 4]}, "2024-01-15 2024-01-21"),
        ({"Woche": ["KW 3", "KW 4"], "Jahr": [2024] * 2}, "2024-01-15 2024-01-21"),
        ({"date": ["2024-01-31", "2024-02-29"]}, "2024-01-01 2024-01-31"),
        ({"month_start": ["2024-02-01", "2024-03-01"]}, "2024-02-01 2024-02-29"),
        ({"w/c": ["2024-01-15", "2024-01-22"]}, "2024-01-15 2024-01-21"),
        (
            {"date": ["2024-01-15", "2024-01-22"], "options": {"dated": "start"}},
            "2024-01-15 2024-01-21",
        ),
        (
            {"date": ["Feb-24", "Mar-24"], "options": {"date_format": "%b-%y"}},
            "2024-02-01 2024-02-29",
        ),
        (
            {"from": ["2024-01-15", "2024-01-22"], "to": ["2024-01-22", "2024-01-29"]},
            "2024-01-15 2024-01-21",
        ),
    ],
)
def test_the_header_the_values_or_an_option_settle_the_period(columns, first):
    assert covered(**columns, n=[1, 2])[0] == first


@pytest.mark.parametrize(("frequency", "ends"), [("W", [7, 14]), ("M", [31, 60]), ("D", [1, 2])])
def test_periods_of_pandas(frequency, ends):
    frame = pd.DataFrame(
        {"cases": [5, 6]}, pd.period_range("2024-01-01", periods=2, freq=frequency)
    )
    assert counts(frame) == [(0, ends[0], 5), (ends[0], ends[1], 6)]


def test_months_on_a_monthly_clock():
    data = {"month": ["2024-01", "2024-02"], "cases": [5, 6]}
    assert counts(data, changes={"unit": "month"}) == [(0, 1, 5), (1, 2, 6)]
    with pytest.warns(km.KermackWarning, match="taken for months since time 0"):
        assert counts(data | {"month": [1, 2]}) == [(0, 31, 5), (31, 60, 6)]


def test_a_value_labelled_by_a_week_stands_at_its_last_day():
    assert counts({"week": ["2024-W03"], "ill": [9]}, {"ill": "I"}) == [(0, 21, 9)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"week": ["2024-W52", "2024-W53"]}, r"data\[1\].*2024 has ISO weeks 1 to 52"),
        ({"iso_week": ["2025-W52", "2025-W53"]}, "`weeks: mmwr`"),
        ({"month": ["2024-12", "2024-13"]}, "2024 has months 1 to 12"),
        ({"season": ["2023/24"] * 2, "week": [52, 30]}, "either year"),
        ({"week": [52, 1]}, r"`time: \[YEAR, week\]`"),
        ({"year": [2024] * 2, "month": [2, 2], "day": [29, 30]}, "2024-2-30 is no date"),
        ({"date": ["2022-23", "2023-24"]}, "holds seasons"),
        ({"date": ["Feb-24", "Mar-24"]}, "`date_format`"),
        (
            {"start": ["2024-01-08", "2024-01-20"], "end": ["2024-01-14", "2024-01-19"]},
            "ends before",
        ),
        (
            {"onset": ["2024-01-08", "2024-01-09"], "seen": ["2024-02-01", "2024-02-02"]},
            "onset, seen",
        ),
    ],
)
def test_what_cannot_be_placed_is_refused(columns, message):
    with pytest.raises(km.ScenarioError, match=message):
        counts(columns | {"cases": [1, 2]})


WORKING_DAYS = [n for n in range(2, 41) if day(n).weekday() < 5]


def batched(weekend):
    """100 cases a day, with the weekend's reported on Monday."""
    values = {n: 300 if day(n).weekday() == 0 else 100 for n in WORKING_DAYS}
    days = WORKING_DAYS if weekend == "absent" else range(2, 41)
    return {"date": list(map(day, days)), "cases": [values.get(n, weekend) for n in days]}


@pytest.mark.parametrize("weekend", ["absent", None, 0])
def test_weekends_batched_into_monday(weekend):
    with pytest.warns(km.KermackWarning, match="8 January 2024 .*`period: gaps`") as caught:
        counts(batched(weekend))
    assert ("`missing: [0]`" in str(caught[0].message)) == (weekend == 0)
    rows = counts(batched(weekend), period="gaps", missing=[0])
    assert [(end, value / (end - start)) for start, end, value in rows] == [
        (n, 100) for n in WORKING_DAYS
    ]


def test_weekends_that_are_only_missing_get_no_warning():
    data = {"date": list(map(day, WORKING_DAYS)), "cases": [100] * len(WORKING_DAYS)}
    assert counts(data) == [(n - 1, n, 100) for n in WORKING_DAYS]
    assert "10 days with no row taken as missing" in observer(data).data.reading[0]


def test_a_range_does_not_hide_the_row_before_it():
    rows = counts(batched("absent"), period="gaps", where={"date": {"from": day(8), "to": day(9)}})
    assert rows == [(5, 8, 300), (8, 9, 100)]


@pytest.mark.parametrize(
    ("data", "key"),
    [
        ({"day": [1, 2, 3, 4, 11], "cases": [50, 50, 50, 50, 350]}, "period: gaps"),
        ({"day": [7, 14, 21, 22], "cases": [50, 50, 50, 7]}, "period: gaps"),
        ({"date": [day(8), day(15)], "epiweek": [2, 3], "cases": [5, 6]}, "dated: start"),
        ({"date": ["2024-02-01", "2024-03-01"], "cases": [5, 6]}, "dated: start"),
        ({"day": [1, 2, 4, 5, 6, 9], "cases": [1, 1, 2, 5, 2, 1]}, "tally: day"),
    ],
)
def test_a_doubtful_period_warns_and_names_its_key(data, key):
    with pytest.warns(km.KermackWarning, match=f"`{key}`"):
        counts(data)
    assert f"`{key}`" in km.read_table(data).attrs["reading"][-1]


def delivered(data, until=40, **keys):
    """The integral of a parameter's series by each day."""
    scenario = {
        "model": {"compartments": ["A"], "transitions": {"in": {"to": "A", "flow": "r"}}},
        "parameters": {"r": {"file": data, "column": "r", **keys}},
        "population": {"size": 0},
        "simulation": {"start": START, "until": until},
    }
    return km.simulate(scenario).counts.values.ravel()


@pytest.mark.parametrize(
    "times",
    [
        {"week": ["2024-W02", "2024-W03"]},
        {"year": [2024, 2024], "week": [2, 3]},
        {"week_start": [day(8), day(15)]},
        {"week_ending": [day(14), day(21)]},
    ],
)
@pytest.mark.parametrize("interpolate", ["step", "linear"])
def test_a_parameter_holds_over_its_rows_periods(times, interpolate):
    total = delivered(times | {"r": [1, 3]}, beyond=0, interpolate=interpolate)
    halfway = 7 if interpolate == "step" else 3.5 + 3.5 * 1.5
    assert total[[7, 14, 21, 40]] == pytest.approx([0, halfway, 28, 28], abs=1e-5)


def test_a_parameter_with_plain_dates_changes_at_each():
    assert delivered({"from": [day(0), day(10)], "to": [day(9), day(20)], "r": [1, 2]})[
        -1
    ] == pytest.approx(70)
    with pytest.warns(km.KermackWarning, match="`beyond: 0`"):
        assert delivered({"day": [0, 1, 2], "r": [1, 2, 3]})[-1] == pytest.approx(117)


def test_a_record_of_doses_may_be_cumulative_or_have_holes():
    totals = {"date": [day(1), day(2), day(3)], "r": [10, 30, 90]}
    assert delivered(totals, differences=True, beyond=0)[[2, 3, 40]] == pytest.approx([20, 80, 80])
    data = totals | {"date": [day(1), day(2), day(5)]}
    with pytest.warns(km.KermackWarning, match="`tally: day`"):
        delivered(data, beyond=0)
    assert delivered(data, tally="day", beyond=0)[-1] == pytest.approx(130)


def test_dates_need_a_start():
    scenario = SCENARIO | {"simulation": {}}
    series = {"file": {"week": ["2024-W01"], "r": [1]}, "column": "r"}
    with pytest.raises(km.ScenarioError, match=r"simulation\.start"):
        km.load(scenario | {"parameters": {"beta": series}})
