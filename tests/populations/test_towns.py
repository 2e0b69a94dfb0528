import numpy as np
import pytest

import kermack as km
from kermack.errors import KermackWarning, ScenarioError
from kermack.populations.links import link_limit

KENYA = {"country": "KEN", "size": 10_000}


def ends(links):
    return np.repeat(np.arange(len(links.offsets) - 1), np.diff(links.offsets)), links.neighbours


@pytest.mark.parametrize("code", ["KEN", "GBR", "JPN", "NER", "QAT", "BRA"])
def test_ages_and_contacts_by_layer_are_the_countrys(build, code):
    place = {"country": code, "size": 10_000}
    town, country = build(town=place), build(**place)
    assert town.groups == country.groups
    assert np.array_equal(town.sizes, country.sizes)
    band = np.minimum(town.people.attributes["age"] // 5, 15).astype(int)
    assert np.array_equal(band, town.people.group)
    assert list(town.people.links) == ["home", "school", "work", "other"]
    for name, links in town.people.links.items():
        a, b = ends(links)
        assert (a != b).all()
        assert len(np.unique(a * 10_000 + b)) == len(a)
        totals, wanted = np.zeros((16, 16)), country.sizes[:, None] * country.layers[name]
        np.add.at(totals, (band[a], band[b]), links.weight)
        assert abs(totals - wanted).sum() / (2 * wanted.sum()) < 0.05
        assert totals == pytest.approx(town.sizes[:, None] * town.layers[name])


@pytest.mark.parametrize(("code", "mean"), [("KEN", 5.5), ("DEU", 2), ("NER", 3), ("ITA", 1.5)])
def test_households_are_cliques_with_an_adult_and_a_parent_for_each_child(build, code, mean):
    people = build(town={"country": code, "size": 6000, "household_size": mean}).people
    age, home = people.attributes["age"], people.attributes["household"].astype(int)
    sizes = np.bincount(home)
    assert sizes.mean() == pytest.approx(mean, rel=1e-3)
    a, b = ends(people.links["home"])
    assert (home[a] == home[b]).all()
    assert len(a) == (sizes * (sizes - 1)).sum()
    assert np.bincount(home, age >= 20).all()
    older = age[b] // 5 - age[a] // 5
    has_parent = np.bincount(a, (older >= 4) & (older <= 9), people.size) > 0
    assert has_parent[age < 15].mean() > 0.98


def test_classes_are_of_one_age_and_links_stay_in_their_places(build):
    people = build(town=KENYA | {"class_size": 30, "workplace_size": 40}).people
    age, room, school, work = (
        people.attributes[k] for k in ("age", "class", "school", "workplace")
    )
    children = (age >= 5) & (age < 15)
    assert not np.isnan(room[children]).any()
    assert len(set(zip(room[children], age[children], strict=True))) == len(set(room[children]))
    assert children.sum() / len(set(room[children])) == pytest.approx(30, rel=0.06)
    assert np.isfinite(work).sum() / (np.nanmax(work) + 1) == pytest.approx(40, rel=0.02)
    a, b = ends(people.links["school"])
    assert (school[a] == school[b]).mean() > 0.99
    peers = children[a] & (age[a] // 5 == age[b] // 5)
    assert (room[a] == room[b])[peers].all()
    a, b = ends(people.links["work"])
    assert (work[a] == work[b]).mean() > 0.97
    assert age[a].min() >= 10


def test_weekdays_units_and_wider_bands_keep_the_mean_contacts(build):
    ages = {"ages": [0, 20, 65]}
    country = build(unit="week", **KENYA, **ages)
    town = build(unit="week", town=KENYA | ages | {"weekdays": "Mon-Fri"})
    assert town.groups == country.groups
    for name, matrix in country.layers.items():
        got, wanted = (town.sizes[:, None] * x for x in (town.layers[name], matrix))
        assert abs(got - wanted).sum() / (2 * wanted.sum()) < 0.05
        assert got.sum() == pytest.approx(wanted.sum(), rel=0.005)
        weekdays = town.people.links[name].weekdays
        assert (weekdays == 31).all() if name in ("school", "work") else weekdays is None


def test_the_seed_alone_decides_the_links(build):
    first, again, other = (build(town=KENYA | {"seed": x}).people.links for x in (1, 1, 2))
    for name, links in first.items():
        assert np.array_equal(links.neighbours, again[name].neighbours)
        assert not np.array_equal(links.neighbours, other[name].neighbours)


def test_a_town_takes_layers_of_your_own(build):
    layers = {"club": {"shared": "class"}, "cab": {"links": [[0, 1]]}, "market": {"contacts": 2}}
    town = build(town={"country": "FRA", "size": 200}, layers=layers)
    assert list(town.layers) == ["home", "school", "work", "other", *layers]
    assert town.layers["market"].sum(axis=1) == pytest.approx(2)


def test_with_only_homes_open_an_outbreak_stays_in_its_household(build):
    closed = [{"layer": name, "factor": 0} for name in ("school", "work", "other")]
    scenario = {
        "model": "sir",
        "parameters": {"beta": 50, "gamma": 0.5},
        "population": {"town": KENYA},
        "initial": {"I": {"nodes": [17]}},
        "interventions": closed,
    }
    result = km.simulate(scenario, runs=2, seed=1, until=60)
    home = build(town=KENYA).people.attributes["household"]
    assert result.engine == "agents"
    assert result.outcomes["attack_rate"].tolist() == pytest.approx([(home == home[17]).mean()] * 2)


def test_differential_equations_run_a_town_as_its_country():
    model = {"model": "sir", "parameters": {"beta": 0.02, "gamma": 0.2}, "initial": {"I": 10}}
    with pytest.warns(KermackWarning, match="as age groups"):
        town = km.simulate(model | {"population": {"town": KENYA}}, engine="ode")
    country = km.simulate(model | {"population": KENYA})
    assert town.outcomes["attack_rate"][0] == pytest.approx(
        country.outcomes["attack_rate"][0], 0.01
    )


@pytest.mark.parametrize(
    ("town", "message"),
    [
        ("KEN", "a mapping such as"),
        ({"country": "KEN"}, "'size' is missing"),
        ({"size": 5000}, "'country' is missing"),
        ({"country": "Kenia", "size": 5000}, "did you mean 'Kenya'"),
        ({"country": "KEN", "size": 20}, "from 200 to"),
        (KENYA | {"household_size": 1.2}, "adults to head them.*give at least 2"),
        (KENYA | {"household": 4}, "household_size"),
        (KENYA | {"class_size": 0}, "from 2 to"),
        (KENYA | {"ages": [5, 20]}, "youngest are left out"),
        (KENYA | {"ages": [0, 20.5]}, "whole number"),
        (KENYA | {"weekdays": "often"}, "no day of the week"),
    ],
)
def test_bad_towns_are_refused(build, town, message):
    with pytest.raises(ScenarioError, match=f"(?s){message}"):
        build(town=town)


def test_a_town_obeys_the_limit_on_links(build):
    token = link_limit.set(1000)
    with pytest.raises(ScenarioError, match="make the town smaller"):
        build(town=KENYA)
    link_limit.reset(token)
