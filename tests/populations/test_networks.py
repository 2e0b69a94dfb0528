import math

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kermack.errors import ScenarioError
from kermack.populations.links import links_from_pairs

PATH = {("ann", "bob"): 1, ("bob", "cy"): 1}


def listed(population, layer="contacts"):
    """Each link's weight by its ends' labels; an undirected link once."""
    people, links = population.people, population.people.links[layer]
    labels = np.arange(people.size) if people.labels is None else people.labels
    sources = np.repeat(labels, np.diff(links.offsets)).tolist()
    weights = np.ones(len(sources)) if links.weights is None else links.weights
    ends = zip(sources, labels[links.neighbours].tolist(), strict=True)
    found = dict(zip(ends, weights, strict=True))
    assert len(found) == len(sources)
    if links.directed:
        return found
    assert found == {(b, a): weight for (a, b), weight in found.items()}
    return {(a, b): weight for (a, b), weight in found.items() if a < b}


@pytest.mark.parametrize(
    "text",
    [
        "ann bob\nbob cy",
        "cy\tbob\nbob  ann\n",
        "# A path\n% of three\nann bob # friends\n\nbob ann\nann ann\nbob cy\nbob cy",
        "Who knows whom\n\nann,bob\nbob,cy",
        "Target;Source;Type\nbob;ann;Undirected\ncy;bob;Undirected",
        "person1,person2\nann,bob\nbob,cy",
        ",from,to\n0,ann,bob\n1,bob,cy",
        "ann bob {}\nbob cy {}",
        "ann bob {'weight': 1.0, 'seen': 2}\nbob cy {}",
        "ann bob 0.25\nbob ann 0.75\nbob cy 1",
        "ann bob 1\nbob ann 1\nbob cy 1\ncy bob 1",
    ],
)
def test_edge_lists_as_published(build, file, text):
    population = build(network=file(text, "edges.txt"))
    assert listed(population) == PATH
    assert population.people.labels.tolist() == ["ann", "bob", "cy"]
    assert_allclose(population.layers["contacts"], 4 / 3)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("left,right\n10,2\n2,3", {(2, 10), (2, 3)}),
        ("007,7\n7,NAB", {("007", "7"), ("7", "NAB")}),
        ("a,b\nb,c", {("a", "b"), ("b", "c")}),
        ("u v\nv w", {("u", "v"), ("v", "w")}),
        ("p1,p2\np3,p4", {("p1", "p2"), ("p3", "p4")}),
        ('"Ann Lee" "Bo"\nBo NA', {("Ann Lee", "Bo"), ("Bo", "NA")}),
    ],
)
def test_headers_are_told_from_labels(build, file, text, links):
    assert set(listed(build(network=file(text)))) == links


def test_a_published_edge_list(build, shared_data):
    population = build(network=shared_data / "networks/as20graph.txt")
    assert (population.people.size, len(listed(population))) == (6474, 12_572)


@pytest.mark.parametrize("form", ["networkx", "igraph", "graphml", "gml", "gexf", "edgelist"])
def test_graphs_keep_labels_weights_and_groups(build, tmp_path, form):
    graph = network = nx.relabel_nodes(nx.karate_club_graph(), lambda node: f"é{node}")
    if form == "igraph":
        network = igraph.Graph.from_networkx(graph)
    elif form != "networkx":
        network = tmp_path / f"club.{form}"
        getattr(nx, f"write_{form}")(graph, network)
    club = nx.get_node_attributes(graph, "club")
    table = {"node": list(club), "club": list(club.values())} if form == "edgelist" else None
    population = build(network={"links": network, "group": "club", "nodes": table})
    assert listed(population) == {
        (min(a, b), max(a, b)): w for a, b, w in graph.edges(data="weight")
    }
    people = population.people
    assert dict(zip(people.labels, np.array(population.groups)[people.group], strict=True)) == club


def test_matrices_and_direction(build, tmp_path):
    matrix = np.array([[0, 2, 0, 0], [0, 0, 3, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    scipy.io.mmwrite(tmp_path / "m.mtx", sparse.coo_array(matrix))
    directed = nx.from_numpy_array(matrix, create_using=nx.DiGraph)
    for network in (sparse.csr_array(matrix), matrix, tmp_path / "m.mtx", directed):
        population = build(network=network)
        assert (population.people.size, population.people.links["contacts"].directed) == (4, True)
        assert listed(population) == {(0, 1): 2, (1, 2): 3}
    both = build(network=sparse.csr_array(matrix + matrix.T))
    assert not both.people.links["contacts"].directed
    assert listed(both) == {(0, 1): 2, (1, 2): 3}


def test_layers_share_nodes_by_label(build, file):
    nodes = file("ID,Group,Age\ncy,5-9,7\nann,10 +,34\ndee,10+,\nbob,10+,40")
    work = {"links": pd.DataFrame({"a": ["cy"], "b": ["bob"]}), "weight": 0.5, "directed": True}
    population = build(network={"nodes": nodes, "layers": {"home": [["bob", "ann"]], "work": work}})
    assert listed(population, "home") == {("ann", "bob"): 1}
    assert listed(population, "work") == {("cy", "bob"): 1}
    assert (population.groups, population.ages.tolist()) == (("5-9", "10+"), [5, 10])
    assert_array_equal(population.people.attributes["Age"], [34, 40, 7, np.nan])
    assert_allclose(population.layers["work"], 0.5 / 4 * np.array([[0.25, 0.75]] * 2))


def test_a_size_adds_numbered_nodes_without_links(build):
    assert build(network=[[0, 1]], size=5).people.size == 5
    layers = {"home": [[1, 2]], "other": {"generator": "regular", "size": 6, "mean_degree": 2}}
    assert listed(build(network={"layers": layers}), "home") == {(1, 2): 1}


def test_repeated_pairs_merge_or_stay_apart():
    pairs = np.array([0, 1, 2]), np.array([1, 0, 2])
    days = np.array([1, 4, 1])
    assert links_from_pairs(3, *pairs, weekdays=days).weekdays.tolist() == [5, 5]
    apart = links_from_pairs(3, *pairs, weekdays=days, keep_repeats=True)
    assert (apart.offsets.tolist(), apart.weekdays.tolist()) == ([0, 2, 4, 4], [1, 4, 1, 4])
    assert links_from_pairs(3, [2], [2], weights=[1.0]).offsets.tolist() == [0, 0, 0, 0]


TIMED = "160 b a\n100 a b\n120 b a\n100 a b\n280 b c\n"


def test_touching_contacts_merge_into_spells(build, file):
    network = {"file": file(TIMED), "resolution": "20s"}
    population = build(network=network)
    timetable = population.people.links["contacts"].timetable
    assert timetable.offsets.tolist() == [0, 2, 4, 5, 6]
    assert_allclose(timetable.starts * 86_400, [0, 60, 0, 60, 180, 180])
    assert_allclose(timetable.ends * 86_400, [40, 80, 40, 80, 200, 200])
    assert timetable.period == math.inf
    aggregate = build(network={**network, "aggregate": True})
    assert listed(aggregate) == pytest.approx({("a", "b"): 0.3, ("b", "c"): 0.1})
    assert_allclose([population.layers["contacts"], aggregate.layers["contacts"]], 0.8 / 3)
    for repeat, weeks in ((True, 200 / 604_800), ("14 days", 2), (3, 3)):
        weekly = build(unit="week", network={**network, "repeat": repeat})
        assert weekly.people.links["contacts"].timetable.period == pytest.approx(weeks)


def test_timestamps_and_spells_within_spells(build, file):
    rows = [("00:00", "06:00"), ("01:00", "02:00"), ("03:00", "12:00"), ("18:00", "21:00")]
    text = "start,end,i,j\n" + "".join(f"2020-01-01 {a},2020-01-01 {b},1,2\n" for a, b in rows)
    links = build(network={"file": file(text), "resolution": "1s"}).people.links["contacts"]
    assert links.timetable.starts.tolist() == [0, 0.75] * 2
    assert links.timetable.ends.tolist() == [0.5, 0.875] * 2


def test_the_workplace_recording(build, shared_data):
    network = {"file": shared_data / "networks/workplace_InVS15_tij.dat.gz", "resolution": "20s"}
    population = build(network=network)
    assert (population.people.size, len(listed(population))) == (217, 4274)
    timetable = population.people.links["contacts"].timetable
    assert (timetable.ends - timetable.starts).sum() * 86_400 == pytest.approx(2 * 78_249 * 20)
    with pytest.raises(ScenarioError, match="look like a time and two nodes"):
        build(network=network["file"])
    zipped = {**network, "file": shared_data / "networks/workplace_InVS_tij.dat.zip"}
    assert build(network=zipped).people.size == 92


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1 2\n2 3\n3\n4 5", {}, "f.csv:3: this line has 1 value"),
        ("a,b\nc\nd,e", {}, "f.csv:2: a node is missing"),
        ("1,2\n3,NA", {}, "f.csv:2: a node is missing"),
        ("1 2 1\n2 3 -1", {}, "f.csv:2: the weight .*negative"),
        ("1 2 1\n2 3 x", {}, "f.csv:2: 'x'"),
        ("1 2 3 4", {}, "`columns"),
        ("source,target\n", {}, "no nodes"),
        ("ann,bob\nbob,cyy", {"nodes": ["ann", "bob", "cy"]}, "f.csv:2: unknown node 'cyy'.*'cy'"),
        ("1,2", {"nodes": {"id": [1, 2], "group": ["a", None]}}, "node '2' has no group"),
        ("1,2", {"group": "club"}, "no attribute 'club'"),
        ("1,2", {"repeat": True}, "for timed contacts"),
        ("t,i,j\n0,1,2", {}, "`resolution`"),
        ("0 1 2", {"resolution": "20 parsecs"}, "unknown unit"),
        ("0 1 2\n5 1 2", {"resolution": 1, "repeat": 2}, "lasts 6 days"),
        ("t,i,j,w\n0,1,2,1\n5,2,1,2", {"resolution": 1}, "f.csv:3: this pair has another weight"),
        ("<graphml>\n<graph>\n</graphml>", {}, "f.csv:3: this GraphML file cannot be read"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', {}, "entities"),
    ],
)
def test_bad_network_files(build, file, text, keys, message):
    with pytest.raises(ScenarioError, match=message):
        build(network={"file": file(text), **keys})


@pytest.mark.parametrize(
    ("population", "message"),
    [
        ({"network": nx.Graph([(0, 1, {"weight": -2})])}, "'0' to '1' has a negative weight"),
        ({"network": sparse.eye_array(2, 3)}, "2 × 3"),
        ({"network": 5}, "expected a network"),
        ({"network": {"links": nx.path_graph(2), "directed": True}}, "no direction"),
        ({"network": [["a", "b"]], "size": 3}, "has 2 nodes"),
        ({"network": [["a", "b"]], "mixing": "density"}, "no meaning on a network"),
        ({"network": [["a", "b"]], "contacts": 3}, "no effect"),
    ],
)
def test_bad_networks(build, population, message):
    with pytest.raises(ScenarioError, match=message):
        build(**population)
