"""A table as it was known on a day."""

import pandas as pd
import pytest

import kermack as km

VINTAGES = pd.DataFrame(
    [
        ("2024-01-10", "2023-12-30", "north", 1),
        ("2024-01-10", "2023-12-30", "south", 2),
        ("2024-01-10", "2024-01-06", "north", 3),
        ("2024-01-10", "2024-01-06", "south", 4),
        ("2024-01-24", "2024-01-06", "north", 9),
        ("2024-01-17", "2024-01-06", "north", 5),
        ("2024-01-17", "2024-01-13", "north", 6),
        ("2024-01-17", "2024-01-13", "south", 7),
    ],
    columns=["as_of", "date", "region", "cases"],
)
LINE_LIST = {
    "onset": ["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-03", "2024-01-09"],
    "date_reported": ["2024-01-02", "2024-01-04", "2024-01-09", "2024-01-10", "2024-01-10"],
}


@pytest.mark.parametrize(
    ("as_of", "north", "both"),
    [
        ("2024-01-16", [1, 3], [3, 7]),
        ("2024-01-17", [1, 5, 6], [3, 9, 13]),
        (None, [1, 9, 6], [3, 13, 13]),
    ],
)
def test_each_row_is_its_latest_version_by_then(as_of, north, both):
    def read(**options):
        return km.read_table(VINTAGES, as_of=as_of, **options)

    assert read(where={"region": "north"}).cases.tolist() == north
    assert read(by="region").query("region == 'north'").cases.tolist() == north
    assert read().query("region == 'north'").sort_values("date").cases.tolist() == north
    assert read(sum="region").cases.tolist() == both


def test_where_still_picks_one_vintage():
    assert km.read_table(VINTAGES, where={"as_of": "2024-01-17"}).cases.tolist() == [5, 6, 7]


def test_without_vintages_periods_that_had_not_ended_are_left_out():
    weeks = {"week_start": ["2024-01-01", "2024-01-08", "2024-01-15"], "cases": [1, 2, 3]}
    assert km.read_table(weeks, column="cases", as_of="2024-01-20").cases.tolist() == [1, 2]
    across = {"region": ["north"], "2024-01-01": [1], "2024-01-02": [2], "2024-01-03": [3]}
    assert km.read_table(across, as_of="2024-01-02").north.tolist() == [1, 2]


def test_a_line_list_counts_the_cases_reported_by_then():
    def read(**options):
        return km.read_table(LINE_LIST, time="onset", **options)["count"].tolist()

    assert read(tally="day", as_of="2024-01-04") == [1, 1, 0, 0]
    assert read(tally="week", as_of="2024-01-09") == [3]
    assert read(tally="week") == [4, 1]


def test_a_date_before_the_data_is_refused():
    with pytest.raises(km.ScenarioError, match=r"known by 2024-01-09.*10 January 2024"):
        km.read_table(VINTAGES, as_of="2024-01-09")
