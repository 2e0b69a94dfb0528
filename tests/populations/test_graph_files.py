"""Networks as igraph, Gephi, Matrix Market and SocioPatterns write them."""

import igraph
import pytest
from scenarios import sir

import kermack as km
from kermack.readers.nodes import from_python


def named_graph(*names):
    graph = igraph.Graph([(0, 1), (1, 2)], vertex_attrs={"name": names, "age": [4, None, 9]})
    graph.es["weight"] = [2, 3]
    return graph


def neighbours(population, name, layer="contacts"):
    """The weight of each of a person's links."""
    links, (at,) = population.people.links[layer], population.people.find([from_python(name)])
    return sorted(links.weights[links.offsets[at] : links.offsets[at + 1]].tolist())


@pytest.mark.filterwarnings("ignore:.*GML.*:RuntimeWarning")
@pytest.mark.parametrize("form", ["graphml", "graphmlz", "gml", "ncol"])
def test_igraph_files_know_their_nodes_by_name(build, tmp_path, form):
    home, work = tmp_path / f"home.{form}", tmp_path / f"work.{form}"
    named_graph("cy", "ann", "bob").write(str(home))
    named_graph("dee", "cy", "eve").write(str(work))
    assert neighbours(build(network=home), "ann") == [2, 3]
    both = build(network={"layers": {"home": home, "work": work, "other": [["bob", "eve"]]}})
    assert both.people.labels.tolist() == ["ann", "bob", "cy", "dee", "eve"]
    assert (neighbours(both, "cy", "home"), neighbours(both, "cy", "work")) == ([2], [2, 3])


def test_a_graph_keeps_its_own_labels_where_they_serve(build, tmp_path):
    named_graph("cy", "ann", "bob").write(str(path := tmp_path / "a.graphml"))
    for network in (path, {"layers": {"contacts": path, "other": [["n0", "n2"]]}}):
        assert build(network=network).people.labels.tolist() == ["n0", "n1", "n2"]
    table = {"node": ["ann", "bob", "cy"], "group": list("xxy")}
    assert build(network={"file": path, "nodes": table}).sizes.tolist() == [2, 1]


GEXF = """<?xml version='1.0' encoding='UTF-8'?>
<gexf xmlns="{0}" version="1.3" xmlns:viz="{0}/viz">
  <meta lastmodifieddate="2024-01-01"><creator>Gephi 0.10.1</creator><title></title></meta>
  <graph defaultedgetype="directed" mode="static">
    <attributes class="node" mode="static">
      <attribute id="group" title="group" type="string"><default>pupil</default></attribute>
    </attributes>
    <nodes>
      <node id="0" label="cy"><viz:size value="10.0"></viz:size><viz:color hex="#ff0000"/></node>
      <node id="1" label="ann"><attvalues><attvalue for="group" value="staff"/></attvalues></node>
      <node id="2" label="bob"><viz:position x="1.5" y="2.5"></viz:position></node>
    </nodes>
    <edges>
      <edge id="0" source="0" target="1" type="undirected" weight="2.0"/>
      <edge id="1" source="1" target="2" type="undirected" weight="3.0"/>
    </edges>
  </graph>
</gexf>"""
NODE = '  node\n  [\n    id "{}"\n    label "{}"\n  ]\n'
EDGE = '  edge\n  [\n    id "{0}"\n    source "{0}"\n    target "{1}"\n    value {2}\n  ]\n'
GML = "graph\n[\n  Creator Gephi\n  directed 0\n{}{}]\n".format(
    "".join(map(NODE.format, range(3), ["cy", "ann", "bob"])),
    "".join(map(EDGE.format, (0, 1), (1, 2), (2.0, 3.0))),
)


@pytest.mark.parametrize(
    "text",
    [
        *(
            GEXF.format(f"http://{x}")
            for x in ("gexf.net/1.3", "www.gexf.net/1.3", "www.gexf.net/1.2draft")
        ),
        GML,
        "Source,Target,Type,Id,Label,timeset,Weight\ncy,ann,Undirected,0,,,2.0\nann,bob,Undirected,1,,,3.0",
        ";cy;ann;bob\ncy;0;2;0\nann;2;0;3\nbob;0;3;0",
    ],
)
def test_files_from_gephi(build, file, text):
    population = build(network=file(text))
    assert neighbours(population, "ann") == [2, 3]
    assert population.sizes.tolist() == ([2, 1] if "gexf" in text else [3])


@pytest.mark.parametrize("banner", ["%%MatrixMarket", "%MatrixMarket"])
def test_matrix_market_counts_as_the_other_layers_do(build, file, banner):
    matrix = file(f"{banner} matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", "a.mtx")
    assert build(network=matrix).people.labels is None
    assert build(network={"layers": {"a": matrix, "b": [[0, 2]]}}).people.labels is None
    from_one = build(network={"layers": {"a": matrix, "b": [[1, 2]]}})
    assert from_one.people.labels.tolist() == [1, 2, 3]


@pytest.mark.parametrize(("form", "name"), [("net", "Pajek"), ("dot", "DOT"), ("lgl", "LGL")])
def test_a_format_that_is_not_read_is_named(build, tmp_path, form, name):
    igraph.Graph.TupleList([("a", "b", 2)], weights=True).write(str(path := tmp_path / f"a.{form}"))
    with pytest.raises(km.ScenarioError, match=f"{name} format, which is not read"):
        build(network=path)


@pytest.mark.parametrize("text", ["NA,ZA\nNA,BW\nNA,AO", "source,target\nZA,NA\nBW,NA\nAO,NA"])
def test_na_is_namibia_among_words(build, file, text):
    assert build(network=file(text)).people.labels.tolist() == ["AO", "BW", "NA", "ZA"]


def test_contacts_with_their_own_length_need_no_resolution(build, file):
    for text in ("time,i,j,duration\n1,a,b,0.5\n3,a,b,2", "i,j,start,end\na,b,1,1.5\na,b,3,5"):
        timetable = (
            build(network={"file": file(text), "repeat": 7}).people.links["contacts"].timetable
        )
        assert (timetable.starts[:2].tolist(), timetable.ends[:2].tolist()) == ([0, 2], [0.5, 4])


@pytest.mark.parametrize(
    "text",
    [
        "28820 492 938\n28860 267 272\n29300 181 826",
        "1385982020\t454\t640\tMP\tMP\n1385982040\t1\t939\t2BIO3\t2BIO3\n1385982060\t185\t258\tPC\tPC",
        "1 2 1082040961\n3 4 1082155839",
    ],
)
def test_timed_contacts_are_told_about_resolution(build, file, text):
    with pytest.raises(km.ScenarioError, match="`resolution`") as caught:
        build(network=file(text, "tij.dat"))
    assert "weight" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "keys", "remedy"),
    [
        ("20 a b\n40 b c", {"resolution": "20s"}, {"repeat": True}),
        ("20 a b\n40 b c", {"resolution": "20s"}, {"repeat": False}),
        ("t,i,j,duration\n0,a,b,20\n9000000,b,c,40", {}, {"resolution": "1s"}),
        ("i,j,duration\na,b,20", {}, {"weight": "duration"}),
        ("Source,Target,Type\na,b,Directed", {}, {"directed": True}),
        ("Student,Friend\nann,bob\nbob,cy", {}, {"header": 1}),
    ],
)
def test_a_trap_warns_until_its_key_is_given(file, text, keys, remedy):
    network = {"file": file(text), **keys}
    with pytest.warns(km.KermackWarning, match=f"`{next(iter(remedy))}"):
        km.simulate(sir(population={"network": network}, initial={}))
    km.simulate(sir(population={"network": network | remedy}, initial={}))
