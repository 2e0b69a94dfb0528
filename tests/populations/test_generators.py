import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats

from kermack.errors import KermackWarning, ScenarioError

BY_DEGREE = ["erdos-renyi", "barabasi-albert", "watts-strogatz", "regular"]


def adjacency(links):
    """The layer as a matrix, which must be that of a simple undirected graph."""
    size = len(links.offsets) - 1
    arrays = np.ones(len(links.neighbours)), links.neighbours, links.offsets
    matrix = sparse.csr_array(arrays, shape=(size, size))
    assert matrix.has_canonical_format
    assert not matrix.diagonal().any()
    assert (matrix != matrix.T).nnz == 0
    return matrix


@pytest.fixture
def generate(build):
    def generate(generator, **keys):
        population = build(network={"generator": generator, **keys})
        return adjacency(population.people.links["contacts"])

    return generate


def assert_follows(degrees, values, chances):
    counts = np.bincount(degrees.astype(int), minlength=values.max() + 1)[values]
    expected = len(degrees) * chances
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("kind", BY_DEGREE)
def test_the_seed_decides_the_network(generate, kind):
    a, b, c = (generate(kind, size=500, mean_degree=6, seed=seed) for seed in (1, 1, 2))
    assert (a != b).nnz == 0 < (a != c).nnz


@pytest.mark.parametrize("kind", BY_DEGREE)
def test_the_densest_network_is_complete(generate, kind):
    assert generate(kind, size=7, mean_degree=6).nnz == 42


def test_erdos_renyi_has_binomial_degrees_and_no_favourite_pair(generate):
    values = np.arange(2, 21)
    degrees = generate("erdos-renyi", size=50_000, mean_degree=10, seed=1).sum(axis=1)
    assert_follows(degrees, values, stats.binom.pmf(values, 49_999, 10 / 49_999))
    seen = sum(generate("erdos-renyi", size=5, mean_degree=1, seed=s) for s in range(400))
    assert np.abs(seen.toarray()[np.triu_indices(5, 1)] - 100).max() < 4 * np.sqrt(75)


def test_barabasi_albert_has_its_power_law(generate):
    degrees = generate("barabasi-albert", size=50_000, mean_degree=10, seed=1).sum(axis=1)
    k = np.arange(5, 30)
    assert_follows(degrees, k, 2 * 5 * 6 / (k * (k + 1) * (k + 2)))
    assert degrees.mean() == 10
    assert generate("barabasi-albert", size=1000, mean_degree=5).nnz == 5000


@pytest.mark.parametrize("rewire", [0, 0.1, 0.5])
def test_watts_strogatz_moves_the_stated_share_of_links(generate, rewire):
    matrix = generate("watts-strogatz", size=20_000, mean_degree=6, rewire=rewire, seed=1).tocoo()
    apart = np.abs(matrix.row - matrix.col)
    moved = np.minimum(apart, 20_000 - apart) > 3
    assert matrix.nnz == 120_000
    assert abs(moved.mean() - rewire) <= 4 * np.sqrt(rewire * (1 - rewire) / 60_000)


@pytest.mark.parametrize(
    ("size", "degree"), [(1, 0), (4, 1), (5, 2), (12, 10), (21, 10), (200, 99), (5000, 3)]
)
def test_regular_graphs_are_exactly_regular(generate, size, degree):
    for seed in range(5):
        assert_array_equal(
            generate("regular", size=size, mean_degree=degree, seed=seed).sum(axis=1), degree
        )


def test_regular_graphs_have_as_few_triangles_as_chance_gives(generate):
    graphs = (generate("regular", size=1000, mean_degree=10, seed=seed) for seed in range(10))
    triangles = sum((matrix @ matrix * matrix).sum() / 6 for matrix in graphs)
    expected = 10 * 9**3 / 6  # Poisson, in the limit of many nodes
    assert abs(triangles - expected) < 4 * np.sqrt(expected)


def test_configuration_keeps_every_degree(generate, file):
    wanted = [degree for _, degree in nx.barabasi_albert_graph(2000, 3, seed=1).degree]
    for degrees in (wanted, file("\n".join(map(str, wanted)))):
        assert_array_equal(generate("configuration", degrees=degrees).sum(axis=1), wanted)
    for degrees in ({2: 0.75, 8: 0.25}, file("degree,count\n2,3\n8,1")):
        found = generate("configuration", size=1000, degrees=degrees).sum(axis=1)
        assert ((found == 2).sum(), (found == 8).sum()) == (750, 250)


@pytest.mark.parametrize(
    ("degrees", "law"),
    [
        ({"dist": "poisson", "mean": 4}, stats.poisson(4)),
        ({"dist": "negative-binomial", "mean": 4, "dispersion": 1}, stats.geom(0.2, loc=-1)),
        ({"dist": "power-law", "exponent": 2.5, "low": 1, "high": 100}, stats.zipfian(2.5, 100)),
        ({"dist": "integers", "low": 1, "high": 9}, stats.randint(1, 10)),
    ],
)
def test_configuration_draws_degrees_from_a_distribution(generate, degrees, law):
    found = generate("configuration", size=20_000, degrees=degrees, seed=1).sum(axis=1)
    assert_follows(found, np.arange(1, 10), law.pmf(np.arange(1, 10)))


def test_degrees_that_no_graph_has_warn(generate):
    with pytest.warns(KermackWarning, match="left out"):
        generate("configuration", degrees=[3, 3, 0, 0])


@pytest.mark.parametrize(
    "groups",
    [
        {
            "groups": {"child": 5000, "none": 0, "adult": 15_000},
            "contacts": [[2, 0, 6], [1, 1, 0], [2, 0, 4]],
        },
        {"country": "KEN", "ages": [0, 20, 50], "size": 20_000},
    ],
)
def test_blocks_mix_as_their_matrix_says(build, groups):
    wanted, network = build(**groups), build(network={"generator": "blocks", "seed": 1, **groups})
    assert_array_equal(network.sizes, wanted.sizes)
    member = np.eye(3)[network.people.group]
    for name, contacts in wanted.layers.items():
        found = member.T @ (adjacency(network.people.links[name]) @ member)
        expected = wanted.sizes[:, None] * contacts
        assert (np.abs(found - expected) <= 4 * np.sqrt(expected * (1 + np.eye(3)))).all()


def test_layers_without_seeds_differ(build):
    layer = {"generator": "regular", "mean_degree": 4}
    links = build(size=1000, network={"layers": {"home": layer, "work": layer}}).people.links
    assert (adjacency(links["home"]) * adjacency(links["work"])).nnz < 100


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("erdos-reyni", {}, "did you mean 'erdos-renyi'"),
        ("erdos-renyi", {"size": 10}, "needs `mean_degree`"),
        ("erdos-renyi", {"size": 10, "mean_degree": 10}, "from 0 to 9"),
        ("erdos-renyi", {"size": 1e7, "mean_degree": 1e4}, "limit"),
        ("erdos-renyi", {"size": 1e12, "mean_degree": 1}, "100,000,000"),
        ("barabasi-albert", {"size": 10, "mean_degree": 1}, "at least 2"),
        ("watts-strogatz", {"size": 10, "mean_degree": 3}, "even"),
        ("regular", {"size": 5, "mean_degree": 3}, "even"),
        ("configuration", {"degrees": [1, 1, 1]}, "odd"),
        ("configuration", {"degrees": [4, 2]}, "more than 2 nodes"),
        ("blocks", {"groups": {"a": 3}, "contacts": 5}, "offers only 2"),
        ("blocks", {"groups": {"a": 0.5, "b": 0.5}, "contacts": 5}, "whole people"),
    ],
)
def test_bad_generators(generate, kind, keys, message):
    with pytest.raises(ScenarioError, match=message):
        generate(kind, **keys)
