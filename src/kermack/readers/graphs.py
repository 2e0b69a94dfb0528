"""Networks in any form: graph files, edge lists, and NetworkX, igraph and SciPy objects."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.cells import cell_text
from kermack.readers.columns import Table
from kermack.readers.edges import (
    MAX_NODES,
    NAME_KEYS,
    Edges,
    Nodes,
    as_attribute,
    as_labels,
    edge_table,
    table_edges,
)
from kermack.readers.files import read_file
from kermack.readers.graph_files import format_of, parse_graph
from kermack.readers.labels import amounts
from kermack.readers.nodes import Node, from_python
from kermack.readers.tables import open_table, split_source


def read_edges(source: Node, options: Mapping[str, Node]) -> Edges:
    """The links in a file or an object. `options` are the keys of its layer."""
    weight = options["weight"] if "weight" in options and options["weight"].is_text else None
    source, table_options = split_source(source, options)
    source = _unframed(source)
    if source.is_text:
        contents = read_file(source, table_options.get("member"))
        if (form := format_of(contents)) is None:
            table = edge_table(source, contents, table_options)
            if not _is_adjacency_table(table):
                return table_edges(table, options)
            return _adjacency_edges(table)
        graph, place = parse_graph(contents, form), Place(contents.file)
    elif source.is_list and _is_adjacency(source):
        graph, place = _dense_adjacency(source), source.place
    elif source.is_list or source.is_mapping or hasattr(source.value, "columns"):
        table = open_table(_as_columns(source) if source.is_list else source, table_options)
        return table_edges(table, options)
    else:
        graph, place = source.value, source.place
    if "resolution" in options:
        raise options["resolution"].error("timed contacts come from a table", "give an edge list")
    if "where" in table_options:
        raise options["where"].error("`where` picks the rows of a table", "give an edge list")
    if hasattr(graph, "tocoo"):
        edges = _matrix_edges(graph, place)
        from_one = edges.nodes.labels + 1 if source.is_text else None  # as Matrix Market counts
        return replace(edges, nodes=replace(edges.nodes, names=from_one))
    wants_direction = "directed" in options and options["directed"].flag()
    if wants_direction and hasattr(graph, "is_directed") and not graph.is_directed():
        raise options["directed"].error("this graph's links have no direction", "remove the key")
    if hasattr(graph, "get_edgelist"):
        return _igraph_edges(graph, weight, place)
    if hasattr(graph, "is_multigraph"):
        return _networkx_edges(graph, weight, place)
    raise source.expected("a network", "give a file, a generator, a graph or a sparse matrix")


def _as_columns(source: Node) -> Node:
    """A list of links, each [source, target] or a mapping, as a dict of columns."""
    links = source.items()
    if not links:
        return source.holding({"source": source, "target": source})
    rows = [
        x.entries() if x.is_mapping else dict(zip("0123", x.items(), strict=False)) for x in links
    ]
    for link, row in zip(links, rows, strict=True):
        if row.keys() != rows[0].keys() or len(row) < 2:
            raise link.expected("a link like the others", "write [a, b], or [a, b, weight]")
    return source.holding({key: source.holding([row[key] for row in rows]) for key in rows[0]})


def _is_adjacency(source: Node) -> bool:
    rows = source.items()
    square = all(row.is_list and len(row.value) == len(rows) for row in rows)
    if len(rows) < 2 or not square or any(x.is_text for row in rows for x in row.value):
        return False
    if len(rows) > 3 or (len(rows) == 3 and not any(r.value[i].value for i, r in enumerate(rows))):
        return True
    ends = [[x.value for x in row.value[:2]] for row in rows]
    if any(
        a == b or (isinstance(a, float) and a % 1) or (isinstance(b, float) and b % 1)
        for a, b in ends
    ):
        raise source.error(
            "this could be an adjacency matrix or a list of links",
            "give a SciPy sparse matrix, or write each link as {source: a, target: b}",
        )
    return False


def _unframed(source: Node) -> Node:
    """A DataFrame with the same labels on both axes is an adjacency matrix."""
    frame = source.value
    if not hasattr(frame, "columns") or len(frame) < 2 or list(frame.index) != list(frame.columns):
        return source
    if list(frame.index) == list(range(len(frame))):
        return from_python(frame.to_numpy(), source.key, source.origin)
    import networkx

    cells = _dense_adjacency(from_python(frame.to_numpy(), source.key, source.origin)).toarray()
    kind = networkx.Graph if (cells == cells.T).all() else networkx.DiGraph
    return source.holding(networkx.from_pandas_adjacency(frame, create_using=kind))


def _is_adjacency_table(table: Table) -> bool:
    """Whether the header repeats the first column, as in the matrices that Gephi and R write."""
    is_square = table.headed and len(table.columns) == len(table) + 1 > 2 and not table.columns[0]
    return is_square and table.labels("").tolist() == list(table.columns[1:])


def _adjacency_edges(table: Table) -> Edges:
    import scipy.sparse

    cells = np.column_stack([amounts(table, name, "the weight") for name in table.columns[1:]])
    edges = _matrix_edges(scipy.sparse.coo_array(cells), table.place())
    return replace(edges, nodes=Nodes(as_labels(table.columns[1:])))


def _dense_adjacency(source: Node) -> Any:
    import scipy.sparse

    rows = source.items()
    cells = [[x.value if isinstance(x.value, bool) else x.number(0) for x in r.value] for r in rows]
    return scipy.sparse.coo_array(np.array(cells, dtype=float))


def _matrix_edges(matrix: Any, place: Place) -> Edges:
    """Entry [i, j] is the link along which i transmits to j."""
    if len(matrix.shape) != 2 or not matrix.shape[0] == matrix.shape[1] <= MAX_NODES:
        shape = " × ".join(map(str, matrix.shape))
        remedy = f"give a square one of at most {MAX_NODES:,} rows"
        raise ScenarioError(f"the adjacency matrix is {shape}", remedy, place)
    rows = matrix.tocsr().astype(float)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    cells, nodes = rows.tocoo(), Nodes(np.arange(matrix.shape[0]))
    edges = Edges(nodes, cells.row, cells.col, lambda _: place, directed=(rows != rows.T).nnz > 0)
    return edges if (cells.data == 1).all() else _weighted(edges, cells.data)


def _networkx_edges(graph: Any, weight: Node | None, place: Place) -> Edges:
    position = {node: at for at, node in enumerate(graph)}
    data = [graph.graph.get("node_default", {}) | values for _, values in graph.nodes(data=True)]
    names = dict.fromkeys(name for values in data for name in values)
    nodes = _nodes(graph, {name: [values.get(name) for values in data] for name in names}, place)
    links = list(graph.edges(data=True))
    sources = np.array([position[link[0]] for link in links], dtype=np.int32)
    targets = np.array([position[link[1]] for link in links], dtype=np.int32)
    edges = Edges(nodes, sources, targets, lambda _: place, directed=graph.is_directed())
    key = _weight_key(weight, {name for link in links for name in link[2]})
    usual = graph.graph.get("edge_default", {}).get(key)
    return edges if key is None else _weighted(edges, [x[2].get(key, usual) for x in links])


def _igraph_edges(graph: Any, weight: Node | None, place: Place) -> Edges:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    labels = attributes.pop("name", None) or attributes.pop("_nx_name", range(graph.vcount()))
    sources, targets = np.array(graph.get_edgelist(), dtype=np.int32).reshape(-1, 2).T
    nodes = _nodes(labels, attributes, place)
    edges = Edges(nodes, sources, targets, lambda _: place, directed=graph.is_directed())
    key = _weight_key(weight, graph.es.attributes())
    return edges if key is None else _weighted(edges, graph.es[key])


def _nodes(labels: Iterable[Any], attributes: Mapping[Any, list[Any]], place: Place) -> Nodes:
    texts = [str(cell_text(label)) for label in labels]
    if len(set(texts)) < len(texts):
        raise ScenarioError("two nodes have the same label", "relabel one", place)
    columns = {
        str(name): as_attribute([cell_text(value) for value in values])
        for name, values in attributes.items()
        if not any(isinstance(value, dict | list | tuple | np.ndarray) for value in values)
    }
    own = next((attributes[key] for key in NAME_KEYS if key in attributes), [None])
    names = [str(cell_text(name)) for name in own]
    are_names = all(names) and len(set(names)) == len(texts) and names != texts
    return Nodes(as_labels(texts), columns, as_labels(names) if are_names else None)


def _weight_key(weight: Node | None, names: Iterable[Any]) -> str | None:
    known = sorted(name for name in names if isinstance(name, str))
    if weight and weight.text() not in known:
        raise weight.error(
            f"no link has the attribute {weight.value!r}", suggest(weight.value, known)
        )
    return weight.text() if weight else next((x for x in known if x.lower() == "weight"), None)


def _weighted(edges: Edges, values: Sequence[Any] | np.ndarray) -> Edges:
    """A link of a graph that states no weight has 1."""
    weights = values if isinstance(values, np.ndarray) else np.array(list(map(_number, values)))
    for link in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1].tolist():
        a, b = edges.nodes.labels[[edges.sources[link], edges.targets[link]]]
        fault = "a negative weight" if weights[link] < 0 else "the weight"
        raise ScenarioError(
            f"the link from {str(a)!r} to {str(b)!r} has {fault} {values[link]}",
            "give a number of at least 0",
            edges.place(link),
        )
    return replace(edges, weights=weights)


def _number(value: Any) -> float:
    if value is None:
        return 1.0
    try:
        return float(value) if isinstance(value, numbers.Real | str) else math.nan
    except ValueError:
        return math.nan
