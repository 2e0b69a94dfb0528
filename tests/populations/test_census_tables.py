"""Population tables as censuses publish them."""

import math

import pandas as pd
import pytest

from kermack.errors import KermackWarning, ScenarioError
from kermack.readers.ages import age_bands

YEARS = "age,population\n" + "".join(f"{age},100\n" for age in range(90)) + "90+,100\n"


def sizes(population):
    return dict(zip(population.groups, population.sizes, strict=True))


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-19", "20+"],
        ["Under 5 years", ".5 to 19 years", "20 years and over"],
        ["Aged 4 years and under", "Aged 5 to 19 years", "Aged 20 years or older"],
        ["Y_LT5", "Y5-19", "Y_GE20"],
        ["Less than 5 years", "From 5 to 19 years", "Y_OPEN"],
        ["A00-A04", "A05-A19", "A20+"],
        ["unter 5 Jahre", "5 bis unter 20 Jahre", "20 Jahre und mehr"],
        ["0 à 4 ans", "5 à 19 ans", "20 ans et plus"],
        ["[0,5)", "[5,20)", "[20,Inf)"],
        ["<5", "5–19", "≥20"],
        ["0-5", "5-20", "over 20"],
        ["00_04", "05_19", ">19"],
        ["age0_4", "age_5_19", "age_20_plus"],
        ["0", "5", "20"],
    ],
)
def test_spellings_of_age_bands(labels):
    assert age_bands(labels) == [(0, 5), (5, 20), (20, math.inf)]


def test_single_years_regroup_to_any_bands(build, file):
    assert sizes(build(groups=file(YEARS), ages=[0, 18, 67])) == {
        "0-17": 1800,
        "18-66": 4900,
        "67+": 2400,
    }


def test_groups_that_are_only_numbered_are_no_ages(build, file):
    numbered = file("0,10\n1,20\n2,30")
    assert build(groups=numbered, ages=[0, 20, 65]).ages.tolist() == [0, 20, 65]
    with pytest.raises(ScenarioError, match="not age bands"):
        build(groups=numbered, ages=[0, 2])


@pytest.mark.parametrize(
    ("contacts", "ages"),
    [
        (',"[0,20)",20+\n"[0,20)",3,7.1\n20+,2,4', None),
        ("from,to,contacts\n0-19,0-19,3\n0-19,20+,7.1\n20+,0-19,2\n20+,20+,4", None),
        ({"0-19": {"0-19": 3, "20+": 7.1}, "20+": [2, 4]}, None),
        ([[3, 7.1], [2, 4]], [0, 20]),
    ],
)
def test_single_years_against_a_coarser_matrix(build, file, contacts, ages):
    contacts = file(contacts, "m.csv") if isinstance(contacts, str) else contacts
    population = build(groups=file(YEARS), contacts=contacts, ages=ages)
    assert sizes(population) == {"0-19": 2000, "20+": 7100}
    assert population.layers["contacts"].tolist() == [[3, 7.1], [2, 4]]


WIDE = """\
Estimates for mid-2020

Code,Name,All ages,0-4,5-19,20+
K,Kenya,60,10,20,30
P,Peru,15,4,5,6
"""


def test_a_row_for_each_country(build, file):
    picked = {"file": file(WIDE), "where": {"name": "Peru"}}
    assert sizes(build(groups=picked, ages=[0, 20])) == {"0-19": 9, "20+": 6}
    assert build(groups={"file": file(WIDE), "sum": "name"}).sizes.tolist() == [14, 25, 36]
    with pytest.raises(ScenarioError, match=r"`where: {Name: Kenya}`"):
        build(groups=file(WIDE))
    assert sizes(build(places=file(WIDE))) == {"Kenya": 60, "Peru": 15}
    assert build(places=file(WIDE), ages=[0, 20]).sizes.tolist() == [30, 30, 9, 6]


def test_a_long_census_is_picked_and_summed(build, file):
    rows = [
        (y, s, a, n)
        for y in (2020, 2021)
        for s, n in (("F", 2), ("M", 3), ("T", 5))
        for a in ("Y_LT5", "Y_GE5")
    ]
    frame = pd.DataFrame(rows, columns=["year", "sex", "age", "OBS_VALUE"])
    with pytest.raises(ScenarioError, match=r"`where: {year: 2020, sex: F}`, or add .* `sum: sex`"):
        build(groups=frame)
    with pytest.warns(KermackWarning, match="'T' is a total"):
        population = build(groups={"file": frame, "where": {"year": 2021}, "sum": "sex"})
    assert population.sizes.tolist() == [5, 5]
    assert build(groups=file("age,male,female\n0-4,1,2\n5+,3,4")).sizes.tolist() == [3, 7]


def test_published_ages_and_contacts_give_the_bundled_country(build, shared_data):
    tables = {"groups": "population_2020_uscensus_idb", "contacts": "prem2017_contacts"}
    keys = {
        k: {"file": shared_data / f"contacts/{x}.csv.gz", "where": {"iso3": "KEN"}}
        for k, x in tables.items()
    }
    own, bundled = build(**keys, reciprocal=True), build(country="KEN")
    assert sizes(own) == sizes(bundled)
    assert own.layers["home"] == pytest.approx(bundled.layers["home"], rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Persons,40\n0-19,10\n20+,30", "'Persons' is a total"),
        ("0-19,10\n20+,30\nKenya,40", "'Kenya' is a total"),
        ("00+,40\n0-19,10\n20+,30", r"'00\+' is a total"),
        ("0-19,10\n0-4,3\n20+,30\n65+,8", r"overlap '0-4', '65\+'"),
        ("AGE,\n0-19,10\n20+,30\nMedian age,38.5", "'AGE', 'Median age'"),
    ],
)
def test_nobody_is_counted_twice(build, file, rows, message):
    with pytest.warns(KermackWarning, match=message):
        assert sizes(build(groups=file("age,size\n" + rows))) == {"0-19": 10, "20+": 30}


def test_a_sum_of_others_is_left_out_only_beyond_chance(build, file):
    for rows in ("0-19,10\n20-39,10\n40+,20", "child,1000\nadult,2000\nold,1000"):
        assert len(build(groups=file("group,size\n" + rows)).groups) == 3
    with pytest.warns(KermackWarning, match="'Kent' is a total"):
        assert len(build(places=file("place,size\nKent,5719\na,1234\nb,4485")).groups) == 2
    with pytest.warns(KermackWarning, match="'a' is as large as the others"):
        assert len(build(places=file("place,size\na,300\nb,100\nc,200")).groups) == 3


def test_people_of_unknown_age_and_sizes_in_thousands_get_a_warning(build, file):
    with pytest.warns(KermackWarning, match=r"'Unknown' \(7 in all\)"):
        assert build(groups=file(YEARS + "Unknown,7"), ages=[0]).sizes.tolist() == [9100]
    with pytest.warns(KermackWarning, match="`size: 4500`"):
        build(groups=file("AgeGrp,PopTotal\n0-4,1.5\n5+,3"))


@pytest.mark.parametrize(
    "places",
    [
        {"a": {"child": 9, "adult": 41}, "b": {"adult": 5}},
        "place,group,size\na,child,9\na,adult,41\nb,adult,5",
    ],
)
def test_places_with_their_own_make_up_need_no_groups(build, file, places):
    population = build(places=file(places) if isinstance(places, str) else places)
    assert sizes(population) == {"a/child": 9, "a/adult": 41, "b/child": 0, "b/adult": 5}


@pytest.mark.parametrize(
    ("key", "text", "line"),
    [
        ("groups", "a,3OO\nb,500\nc,600", 1),
        ("groups", "town,tbc\nb,500\nc,600", 1),
        ("commuting", "a,b,13OO\nb,a,2\nc,a,1", 1),
        ("commuting", "a,b,many\nb,a,2\nc,a,1", 1),
        ("commuting", "origin,destination,people\na,b,\nb,a,2", 2),
        ("commuting", "origin,destination,people\na,x,13OO\nb,a,2", 2),
        ("network", "x,y,1O\nb,a,2\nc,a,1", 1),
    ],
)
def test_a_bad_first_row_is_never_taken_for_a_header(build, file, key, text, line):
    places = {"places": {"a": 50, "b": 50, "c": 50}} if key == "commuting" else {}
    with pytest.raises(ScenarioError, match=f"f.csv:{line}: "):
        build(**places, **{key: file(text)})


def test_a_doubtful_first_row_gets_a_warning(build, file):
    with pytest.warns(KermackWarning, match="`header: 1` or `header: false`"):
        build(groups=file("kind,2021\nchild,300\nadult,500"))
    with pytest.warns(KermackWarning, match=r"f.csv:1: 'child 300' is taken for a title"):
        build(groups=file("child 300\nadult,500\nold,100\nolder,10"))


def test_flows_add_up_by_mode_but_not_by_year(build, file):
    rows = "origin,destination,{},people\na,b,{},10\na,b,{},20\na,b,{},30"
    flows = file(rows.format("mode", "bus", "car", "All"))
    with pytest.warns(KermackWarning, match="'All' is a total"):
        assert build(places={"a": 100, "b": 9}, commuting=flows, away=1).places.shares == [0.3]
    with pytest.raises(ScenarioError, match=r"`where: {year: 2001}`"):
        build(places={"a": 100, "b": 9}, commuting=file(rows.format("year", 2001, 2011, 2021)))
