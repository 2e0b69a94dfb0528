"""Campuses from tables and from the generator."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import kermack as km
from kermack.engines.individual import graph
from kermack.plan.build import population_of
from kermack.populations.campus.layers import platoon_links
from kermack.populations.campus.meetings import seat_steps
from kermack.populations.campus.mixing import contact_matrix
from kermack.populations.campus.templates import write_campus
from kermack.scenario.weekdays import parse_weekdays
from kermack.views.tallies import (
    compared_tally_sections,
    imports_only_line,
    tally_sections,
)

TABLES = {
    "roster": "id,age,role\nann,19,student\nbo,20,student\ncy,21,student\ndi,55,staff\n",
    "courses": "course,days,instructor\nart,Mon Wed,di\nlaw,Wed,\n",
    "enrolment": "student,course\nann,art\nbo,art\nann,law\nbo,law\n",
    "housing": "student,building,floor,room\nann,A,1,1\nbo,A,1,1\ncy,A,2,1\n",
}


def built(population):
    return population_of(km.load({"model": "sir", "population": population}))


def from_files(folder, **changed):
    for name, text in (TABLES | changed).items():
        (folder / f"{name}.csv").write_text(text)
    return built({"campus": {name: str(folder / f"{name}.csv") for name in TABLES | changed}})


def matrix(links, day=None):
    size = len(links.offsets) - 1
    open_ = np.ones(len(links.neighbours)) if day is None else links.weekdays >> day & 1
    return csr_array((open_.astype(int), links.neighbours, links.offsets), (size, size)).toarray()


def assert_same_links(first, second):
    assert list(first.people.links) == list(second.people.links)
    for name, links in first.people.links.items():
        np.testing.assert_equal(vars(links), vars(second.people.links[name]))


def test_shared_classes_are_separate_trials_on_their_own_days(tmp_path):
    links = from_files(tmp_path).people.links
    assert [matrix(links["class"], day)[0].tolist() for day in range(3)] == [
        [0, 1, 0, 1],
        [0, 0, 0, 0],
        [0, 2, 0, 1],
    ]
    for layer in ("room", "bathroom", "floor"):  # the same room number on another floor is another
        assert np.argwhere(matrix(links[layer])).tolist() == [[0, 1], [1, 0]]
    assert matrix(links["building"])[2].tolist() == [1, 1, 0, 0]
    assert [x.weight for x in links.values()] == [1, 35, 4, 1.5, 1]


def test_other_spellings_of_the_tables_give_the_same_campus(tmp_path):
    expected = from_files(tmp_path)
    respelt = from_files(
        tmp_path,
        roster="Role;Age;Student ID\nstaff;55;di\nstudent;21;cy\nstudent;20;bo\nstudent;19;ann\n",
        courses="Course_ID,Monday,Tue,Wed\nlaw,0,0,1\nart,yes,,yes\n",
        teaching="course,faculty id\nart,di\n",
        housing=TABLES["housing"] + "di,,,\n",
    )
    assert_same_links(expected, respelt)


def test_the_tables_may_be_sheets_of_one_workbook(tmp_path):
    expected, book = from_files(tmp_path), tmp_path / "campus.xlsx"
    with pd.ExcelWriter(book) as writer:
        for name in TABLES:
            pd.read_csv(tmp_path / f"{name}.csv").to_excel(writer, sheet_name=name, index=False)
    sheets = {name: {"file": str(book), "sheet": name} for name in TABLES}
    assert_same_links(expected, built({"campus": sheets}))


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("enrolment", "anne,art", r"enrolment.csv:6: unknown student 'anne'; did you mean 'ann'"),
        ("enrolment", "cy,maths", r"enrolment.csv:6: unknown course 'maths'"),
        ("enrolment", "bo,art", r"enrolment.csv:6: the student 'bo' is in 'art' twice"),
        ("enrolment", ",art", r"enrolment.csv:6: the student is missing"),
        ("roster", "bo,30,staff", r"roster.csv:6: the id 'bo' is repeated from .*roster.csv:3"),
        ("roster", "ed,1990,staff", r"roster.csv:6: 1990 is no age"),
        ("roster", "ed,old,staff", r"roster.csv:6: 'old' in the column 'age'"),
        ("courses", "art,Fri,", r"courses.csv:4: the course 'art' is repeated"),
        ("courses", "gym,Someday,", r"courses.csv:4: 'Someday' names no days"),
        ("courses", "gym,Fri,zed", r"courses.csv:4: unknown instructor 'zed'"),
        ("housing", "ann,B,1,1", r"housing.csv:5: the resident 'ann' is repeated"),
        ("housing", "zed,B,1,1", r"housing.csv:5: unknown resident 'zed'"),
        ("housing", "di,B,,1", r"housing.csv:5: the floor is missing"),
    ],
)
def test_a_bad_row_is_named(tmp_path, table, row, message):
    with pytest.raises(km.ScenarioError, match=message):
        from_files(tmp_path, **{table: f"{TABLES[table]}{row}\n"})


@pytest.mark.parametrize("table", ["roster", "enrolment"])
def test_a_table_with_only_its_header_is_refused(tmp_path, table):
    with pytest.raises(km.ScenarioError, match="no rows"):
        from_files(tmp_path, **{table: TABLES[table].splitlines()[0] + "\n"})


@pytest.mark.parametrize(
    ("text", "days"),
    [
        *(
            (text, 0b10101)
            for text in ("MWF", "Mon/Wed/Fri", "monday, wednesday and friday", "M W F")
        ),
        *((text, 0b1010) for text in ("TR", "TTh", "TuTh", "Tues. & Thurs.")),
        ("Mon-Wed-Fri", 0b10101),
        ("Mon-Fri", 0b11111),
        ("Sat to Mon", 0b1100001),
        ("TT", None),
        ("TBA", None),
    ],
)
def test_weekdays_as_registrars_write_them(text, days):
    assert parse_weekdays(text) == days


def test_seats_have_eight_around_them_and_two_more():
    assert set(seat_steps(100, 10)) == {x % 100 for k in (1, 9, 10, 11, 2) for x in (k, -k)}
    for size in range(2, 70):
        assert len(set(seat_steps(size, 10)) - {0, size}) == min(10, size - 1)


@pytest.fixture(scope="module")
def sample():
    return built({"campus": {"size": 3750}})


def test_the_invented_campus_has_the_published_proportions(sample):
    people = sample.people
    assert np.unique(people.attributes["role"], return_counts=True)[1].tolist() == [250, 1500, 2000]
    assert people.attributes["resident"].sum() == 2100
    assert np.bincount(people.courses.weekdays)[[21, 10, 32, 64]].tolist() == [175, 120, 20, 5]
    courses = np.bincount(people.courses.person, minlength=3750)
    assert (np.diff(people.links["class"].offsets) == 10 * courses).all()
    degrees = {name: set(np.diff(links.offsets)) for name, links in people.links.items()}
    assert [degrees[x] for x in ("room", "bathroom", "floor")] == [{0, 1}, {0, 23, 25}, {0, 49}]


def test_residences_nest_and_every_link_goes_both_ways():
    links = {name: matrix(x) for name, x in built({"campus": {"size": 700}}).people.links.items()}
    assert all((x == x.T).all() and not x.diagonal().any() for x in links.values())
    assert (links["room"] <= links["bathroom"]).all()
    assert (links["bathroom"] <= links["floor"]).all()
    assert not (links["room"] & links["building"]).any()


def test_each_student_in_a_platoon_attends_each_course_once_a_week(sample):
    people = sample.people
    links = platoon_links(3750, people.courses, people.rules, np.ones(3750, bool))
    assert (np.bitwise_count(links.weekdays) == 1).all()
    degrees, courses = np.diff(links.offsets)[:3500], np.bincount(people.courses.person)[:3500]
    assert (degrees <= 10 * courses).all()
    assert degrees.sum() > 9.9 * courses.sum()


def test_the_templates_read_back_as_the_same_campus(tmp_path):
    scenario = write_campus(tmp_path, size=900, seed=3)[-1]
    invented = built({"campus": {"size": 900, "seed": 3}})
    assert_same_links(population_of(km.load(scenario)), invented)
    other = built({"campus": {"size": 900, "seed": 4}}).people.links["room"]
    assert not np.array_equal(other.neighbours, invented.people.links["room"].neighbours)
    with pytest.raises(km.ScenarioError, match="already exists"):
        write_campus(tmp_path)


def test_a_rosters_columns_make_layers():
    roster = {"id": [1, 2, 3, 4, 5], "site": [*"aaab", None], "team": [1, 1, 2, 1, None]}
    layers = {"site": {"shared": "site"}, "team": {"shared": ["site", "team"], "weekdays": "Tue"}}
    links = built({"people": roster, "layers": layers}).people.links
    assert matrix(links["site"]).sum(axis=1).tolist() == [2, 2, 2, 0, 0]
    assert [matrix(links["team"], day).sum() for day in range(3)] == [0, 2, 0]


def test_the_contact_matrix_weights_links_and_their_days(tmp_path):
    population = from_files(tmp_path)
    classes = contact_matrix(population, [0, 30], "class")
    assert list(classes.index) == ["0-29", "30+"]
    np.testing.assert_allclose(classes * 7, [[6 / 3, 4 / 3], [4, 0]])
    at_home = (2 * (35 + 4 + 1.5) + 4) / 3
    assert contact_matrix(population, [0, 30]).iloc[0, 0] == pytest.approx(2 / 7 + at_home)


def test_a_regrouped_campus_has_its_links_copied_once(monkeypatch):
    built, build = [], graph._adjacency
    monkeypatch.setattr(graph, "_adjacency", lambda *given: built.append(1) or build(*given))
    km.simulate("campus-levers", population={"campus": {"size": 600}}, runs=2, until=3)
    assert len(built) == 1


def test_each_measure_brings_the_example_nearer_to_the_imports_only_line():
    results = km.compare("campus", runs=16).results
    infections = [result.outcomes["infections"].mean() for result in results.values()]
    line = imports_only_line(results["baseline"])
    assert abs(line[-1] - 108 * 4000 / 30000) < 4 * np.sqrt(14.4 / 16)
    assert len(infections) >= 5
    assert infections == sorted(infections, reverse=True)
    assert infections[0] > 100 * line[-1] > 10 * infections[-1]
    table = compared_tally_sections(results)[0].blocks[1].frame
    np.testing.assert_allclose(table["times that"], np.array(infections) / line[-1], atol=0.5)
    sources = tally_sections(results["tracing"])[0].blocks[0].frame
    assert sources["Mean infections"].astype(float).sum() == pytest.approx(infections[-1], abs=1)
