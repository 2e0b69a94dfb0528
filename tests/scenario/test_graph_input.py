import re
import zipfile

import networkx as nx
import numpy as np
import pytest
from scenarios import sir

import kermack as km


def reached(network, seed):
    """How many people one case reaches when every link transmits."""
    scenario = sir(
        model="si",
        parameters={"beta": 50},
        population={"network": network},
        initial={"I": {"nodes": [seed]}},
    )
    return km.simulate(scenario, seed=1).outcomes.peak[0]


def test_labels_that_are_tuples_or_floats_can_be_named():
    assert reached(nx.grid_2d_graph(3, 3), (0, 0)) == 9
    assert reached(nx.Graph([(1.5, 2.0)]), 2.0) == 2


def test_a_dataframe_with_the_same_labels_on_both_axes_is_an_adjacency_matrix():
    assert reached(nx.to_pandas_adjacency(nx.path_graph(3)), 0) == 3
    one_way = nx.to_pandas_adjacency(nx.path_graph("abc", nx.DiGraph))
    assert [reached(one_way, node) for node in "abc"] == [3, 2, 1]


@pytest.mark.parametrize(
    "matrix", [np.ones((2, 2)), np.ones((3, 3)), [[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]]]
)
def test_a_small_matrix_is_not_taken_for_a_list_of_links(matrix):
    with pytest.raises(km.ScenarioError, match="adjacency matrix or a list of links"):
        reached(matrix, 1)


def test_layers_that_repeat_their_pairs_have_no_formula():
    """A case has two partners besides its infector, and each pair transmits at twice the rate."""
    graph = nx.random_regular_graph(3, 200, seed=1)
    theory = km.analyze(sir(population={"network": {"layers": {"a": graph, "b": graph}}}))
    beta, gamma = theory.parameters["beta"], theory.parameters["gamma"]
    correction = float(re.search(r"([\d.]+) of R0 makes up", " ".join(theory.notes))[1])
    admitted = correction + 3 * theory.r0_standard_error
    assert abs(theory.r0 - 2 * 2 * beta / (2 * beta + gamma)) < admitted < 0.15
    assert "50% of the links" in theory.reasons["r0_formula"]


def test_an_archives_member_is_not_rewritten_as_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text("a,b\nb,c\n")
    with zipfile.ZipFile("links.zip", "w") as archive:
        archive.write("edges.csv")
    scenario = km.load(
        sir(population={"network": {"file": "links.zip", "member": "edges.csv"}}, initial={})
    )
    assert "member: edges.csv" in " ".join(scenario.to_yaml().split())
