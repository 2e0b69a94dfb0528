import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kermack.errors import ScenarioError

PLACES = {"a": 5000, "b": 800, "c": 0}
FLOWS = [[0, 600, 300], [240, 0, 0], [0, 0, 0]]
SHARES = [[0, 0.04, 0.02], [0.1, 0, 0], [0, 0, 0]]


def shares(population):
    places = population.places
    arrays = places.shares, places.destinations, places.offsets
    return sparse.csr_array(arrays, shape=(len(places.names),) * 2).toarray()


@pytest.mark.parametrize(
    "commuting",
    [
        "origin,destination,people\nb,a,240\na,c,300\na,b,600\na,a,4000",
        "b a 240\na c 300\na b 600",
        "n,to,from,mode\n240,a,b,bus\n300,c,a,bus\n500,b,a,bus\n100,b,a,car",
        ",b,a,c\na,600,0,300\nb,0,240,0\nc,0,0,0",
        [["a", "b", 600], ["a", "c", 300], {"origin": "b", "destination": "a", "people": 240}],
        {"a": {"b": 600, "c": 300}, "b": {"a": 240}},
        {"origin": list("aab"), "destination": list("bca"), "people": [600, 300, 240]},
        FLOWS,
        sparse.csr_array(FLOWS),
    ],
)
def test_commuters_spend_a_third_of_their_time_away(build, file, commuting):
    commuting = file(commuting) if isinstance(commuting, str) else commuting
    population = build(places=PLACES, commuting=commuting, contacts=7)
    assert (population.groups, population.bands) == (("a", "b", "c"), ("all",))
    assert population.layers["contacts"].tolist() == [[7]]
    assert_allclose(shares(population), SHARES)


def test_numbered_places(build, file):
    flows = file("origin,destination,people\n1,2,600\n1,3,300\n2,1,240")
    assert_allclose(shares(build(places={1: 5000, 2: 800, 3: 0}, commuting=flows)), SHARES)


@pytest.mark.parametrize(
    "places",
    [
        "place,old,young\na,30,10\nb,2,6",
        "place,group,size\na,young,10\nb,old,2\na,old,30\nb,young,6",
        {"a": {"old": 30, "young": 10}, "b": [6, 2]},
    ],
)
def test_places_with_their_own_composition(build, file, places):
    places = file(places) if isinstance(places, str) else places
    population = build(places=places, groups={"young": 1, "old": 1})
    assert population.groups == ("a/young", "a/old", "b/young", "b/old")
    assert population.sizes.tolist() == [10, 30, 6, 2]


def test_many_places_crossed_with_ages_stay_sparse(build):
    names, residents = np.arange(3000), 1000 + np.arange(3000)
    flows = pd.DataFrame({"origin": names, "destination": np.roll(names, 1), "people": 100})
    places = pd.DataFrame({"place": names, "size": residents})
    population = build(places=places, commuting=flows, country="GBR", away=0.5)
    assert_array_equal(population.sizes.reshape(3000, 16).sum(axis=1), residents)
    assert population.layers["home"].shape == (16, 16)
    assert_allclose(population.places.shares, 50 / residents)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"commuting": [["b", "a", 500], ["b", "c", 301]]}, r"'b' has more commuters \(801\)"),
        ({"commuting": [["b", "d", 1]]}, "unknown place 'd'"),
        ({"commuting": [["b", "a", -1]]}, "at least 0"),
        ({"away": 2}, "from 0 to 1"),
        ({"size": 5}, "their own sizes"),
        ({"groups": {"a": 1, "z": 1}}, "'a' names both"),
    ],
)
def test_bad_places(build, keys, message):
    with pytest.raises(ScenarioError, match=message):
        build(places=PLACES, **keys)
