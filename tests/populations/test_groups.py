import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kermack.errors import KermackWarning, ScenarioError
from kermack.populations.countries import list_countries

GROUPS = {"child": 1000, "adult": 3000}
MATRIX = [[2, 6], [2, 4]]


def r0(population, without=None):
    contacts = sum(matrix for name, matrix in population.layers.items() if name != without)
    return 0.04 / 0.25 * np.abs(np.linalg.eigvals(contacts)).max()


def attack_rate(population):
    pressure, rates = 0.04 / 0.25 * sum(population.layers.values()), np.ones(16)
    for _ in range(500):
        rates = -np.expm1(-pressure @ rates)
    return np.average(rates, weights=population.sizes)


@pytest.mark.parametrize("size", [0, 763, 8e9])
def test_well_mixed(build, size):
    population = build(size=size, contacts=10)
    assert (population.groups, population.sizes.tolist()) == (("all",), [size])
    assert population.layers["contacts"].tolist() == [[10]]


def test_numbers_of_contacts_mix_in_proportion(build):
    assert_allclose(build(groups=GROUPS, contacts=8).layers["contacts"], [[2, 6], [2, 6]])
    by_group = build(groups=GROUPS, contacts={"adult": 2, "child": 6})
    assert_allclose(by_group.layers["contacts"], [[3, 3], [1, 1]])
    assert_allclose(build(groups=GROUPS, contacts=8, mixing="density").layers["contacts"], 8)


@pytest.mark.parametrize(
    "text",
    [
        "2,6\n2,4",
        "2 6\n2 4",
        "Contacts a day\n\n2;6,0\n2;4",
        "adult,child\n4,2\n6,2",
        ",adult,child\nchild,6,2\nadult,4,2",
        "adult,4,2\nchild,6,2",
        '"Adult" "Child"\n"Adult" 4 2\n"Child" 6 2',
        "adult,child,group,note\n6,2,child,x\n4,2,adult,",
        "group,child,adult,Total\nchild,2,6,8\nadult,2,4,6\nTotal,4,10,14",
        ",0,1\n0,2,6\n1,2,4",
        "0,1\n2,6\n2,4",
        '"","V1","V2"\n"1",2,6\n"2",2,4',
        "contacts,to,from\n4,adult,adult\n6,adult,child\n2,child,adult\n2,child,child",
        "adult,adult,4\nchild,adult,6\nadult,child,2\nchild,child,2",
        "Var1,Var2,Freq\nadult,adult,4\nchild,adult,6\nadult,child,2\nchild,child,2",
    ],
)
def test_matrix_files_are_matched_by_label(build, file, text):
    assert build(groups=GROUPS, contacts=file(text)).layers["contacts"].tolist() == MATRIX


@pytest.mark.parametrize(
    "contacts",
    [
        np.array(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, index=list(GROUPS), columns=list(GROUPS)).iloc[::-1],
        {"adult": {"adult": 4, "child": 2}, "child": [2, 6]},
    ],
)
def test_matrices_from_python(build, contacts):
    assert build(groups=GROUPS, contacts=contacts).layers["contacts"].tolist() == MATRIX


def test_labels_that_are_numbers_or_age_bands(build, file):
    for text in (",20,0\n20,4,2\n0,6,2", '"[20,Inf)","[0,20)"\n4,2\n6,2', "20,0\n4,2\n6,2"):
        population = build(groups={"0-19": 1000, "20+": 3000}, contacts=file(text))
        assert population.layers["contacts"].tolist() == MATRIX
        assert population.ages.tolist() == [0, 20]
    swap = build(groups=[5, 5], contacts=file("0,1\n1,0"))
    assert swap.layers["contacts"].tolist() == [[0, 1], [1, 0]]


def test_layers_from_a_mapping_or_a_long_table(build, file):
    long = file("setting,from,to,contacts\nschool,child,child,5\nwork,adult,adult,3")
    for contacts in (long, {"school": [[5, 0], [0, 0]], "work": {"adult": {"adult": 3}}}):
        layers = build(groups=GROUPS, contacts=contacts).layers
        assert {k: v.tolist() for k, v in layers.items()} == {
            "school": [[5, 0], [0, 0]],
            "work": [[0, 0], [0, 3]],
        }


@pytest.mark.parametrize(
    "text",
    [
        "child,1000\nadult,3000",
        "Population;Age group\n1 000;child\n3 000;adult\n4 000;Total",
        "child,adult\n1000,3000",
        "kind,inhabitants\nchild,1000\nadult,3000",
        ",group,size\n0,child,1000\n1,adult,3000",
    ],
)
def test_size_files(build, file, text):
    population = build(groups=file(text))
    assert dict(zip(population.groups, population.sizes, strict=True)) == GROUPS


def test_a_transposed_matrix_warns_and_is_used_as_given(build):
    transposed = np.transpose(MATRIX)
    with pytest.warns(KermackWarning, match="transpose would fit"):
        assert_array_equal(build(groups=GROUPS, contacts=transposed).layers["contacts"], transposed)
    with pytest.warns(KermackWarning, match="not reciprocal") as caught:
        build(groups=GROUPS, contacts=[[1, 9], [0, 1]])
    assert "transpose" not in str(caught[0].message)
    assert_array_equal(
        build(groups=GROUPS, contacts=transposed, reciprocal=False).layers["contacts"], transposed
    )
    averaged = build(groups=GROUPS, contacts=transposed, reciprocal=True)
    assert_allclose(averaged.layers["contacts"], [[2, 10], [10 / 3, 4]])


def test_a_published_matrix_without_headers(build, shared_data):
    stem = str(shared_data / "contacts/United-Kingdom_country_level_")
    ages, contacts = stem + "age_distribution_18.csv", stem + "M_overall_contact_matrix_18.csv"
    matrix = np.loadtxt(contacts, delimiter=",")
    population = build(groups=ages, contacts=contacts)
    assert_array_equal(population.layers["contacts"], matrix)
    assert_array_equal(population.sizes, np.loadtxt(ages, delimiter=",")[:, 1])
    with pytest.warns(KermackWarning, match="transpose would fit"):
        build(groups=ages, contacts=matrix.T)


def test_empty_groups_make_no_nan(build):
    groups = {"0-4": 0, "5-9": 0, "10+": 5}
    population = build(groups=groups, contacts=np.ones((3, 3)), reciprocal=True, ages=[0, 10])
    assert population.layers["contacts"].tolist() == [[2, 1], [2, 1]]


@pytest.mark.parametrize(
    ("country", "expected"),
    [("GBR", (1.8973, 1.6092, 0.5940)), ("kenya", (3.7314, 2.9062, 0.9154))],
)
def test_countries_give_the_known_epidemics(build, country, expected):
    population = build(country=country)
    found = r0(population), r0(population, without="school"), attack_rate(population)
    assert_allclose(found, expected, atol=6e-5)


def test_bundled_countries_are_the_published_ones(build, shared_data):
    published = pd.read_csv(shared_data / "contacts/prem2017_contacts.csv.gz")
    countries = list_countries()
    assert set(countries["code"]) == set(published["iso3"])
    for code, name, total in countries.itertuples(index=False):
        assert build(country=name).sizes.sum() == build(country=code).sizes.sum() == total
    peru = build(country="PER", reciprocal=False)
    for row in published.query("iso3 == 'PER'").itertuples():
        cell = peru.groups.index(row.age_from), peru.groups.index(row.age_to)
        assert peru.layers[row.setting][cell] == pytest.approx(row.contacts, rel=1e-6, abs=1e-37)


def test_regrouping_keeps_people_and_their_contacts(build):
    fine, coarse = build(country="KEN"), build(country="KEN", ages=[0, 20, 65])
    assert coarse.groups == ("0-19", "20-64", "65+")
    assert_array_equal(coarse.sizes, np.add.reduceat(fine.sizes, [0, 4, 13]))
    for name, matrix in fine.layers.items():
        totals = np.add.reduceat(fine.sizes[:, None] * matrix, [0, 4, 13])
        expected = np.add.reduceat(totals, [0, 4, 13], axis=1)
        assert_allclose(coarse.sizes[:, None] * coarse.layers[name], expected)


@pytest.mark.parametrize("size", [0, 1, 7, 1001, 8e9])
def test_a_scaled_country_has_exactly_that_many_whole_people(build, size):
    shares = build(country="JPN").sizes
    sizes = build(country="JPN", size=size).sizes
    assert sizes.sum() == size
    assert_array_equal(sizes, np.round(sizes))
    assert np.abs(sizes - size * shares / shares.sum()).max() < 1


@pytest.mark.parametrize(
    ("population", "message"),
    [
        ({}, "has no size"),
        ({"size": -1}, "population.size"),
        ({"sise": 1}, "did you mean 'size'"),
        ({"country": "Kenia"}, r"did you mean 'Kenya' \(KEN\)"),
        ({"country": "KEN", "ages": [0, 18]}, "no age band starts at 18"),
        ({"country": "KEN", "ages": [5, 20]}, "youngest"),
        ({"country": "KEN", "groups": GROUPS}, "its own groups"),
        ({"groups": {}}, "no group"),
        ({"groups": GROUPS, "contacts": [[1, 2, 3]] * 2}, "2 × 3, but the number of groups is 2"),
        ({"groups": GROUPS, "contacts": [[1, -2], [3, 4]]}, r"contacts\[0\]\[1\].*at least 0"),
        ({"groups": GROUPS, "contacts": {"child": {"adlt": 1}}}, "did you mean 'adult'"),
        ({"size": 5, "contacts": {"all": [[1]]}}, "cannot be named 'all'"),
        ({"size": 5, "away": 0.5}, "needs places"),
    ],
)
def test_bad_populations(build, population, message):
    with pytest.raises(ScenarioError, match=message):
        build(**population)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5,6", "3 × 2"),
        ("1,2,3\n4,5,6", "2 × 3"),
        ("1,2\n3,-4", "f.csv:2: .*negative"),
        (",child,adult\nchild,1,2\nadlt,3,4", "f.csv:3: unknown group 'adlt'"),
        ("from,to,contacts\nchild,adult,1\nchild,adult,2", "f.csv:3: .*listed twice"),
    ],
)
def test_bad_matrix_files(build, file, text, message):
    with pytest.raises(ScenarioError, match=message):
        build(groups=GROUPS, contacts=file(text))


def test_a_countrys_daily_contacts_follow_the_unit_of_time(build):
    assert r0(build(unit="week", country="GBR")) == pytest.approx(7 * 1.8973, rel=1e-4)
