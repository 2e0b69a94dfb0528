"""One set of labelled nodes for all layers, with their groups and attributes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.populations.groups import MAX_STRATA
from kermack.readers.cells import cell_text, name_key
from kermack.readers.edges import Edges, Nodes, as_labels
from kermack.readers.nodes import Node


def _texts(labels: np.ndarray) -> list[str]:
    return list(map(str, labels.tolist()))


def union(labels: Sequence[np.ndarray]) -> np.ndarray:
    """Every label once and sorted, so that the order of lines in a file leaves no trace."""
    if all(some.dtype.kind == "i" for some in labels):
        return np.unique(np.concatenate(labels))
    return np.array(sorted({text for some in labels for text in _texts(some)}), dtype=object)


def by_shared_labels(graphs: Sequence[Nodes], labels: np.ndarray | None) -> list[Nodes]:
    """Graphs whose labels only number their nodes meet others under their nodes' names."""
    fixed = [x.labels for x in graphs if x.names is None] + ([] if labels is None else [labels])
    if len(fixed) >= len(graphs) + (labels is not None):
        return list(graphs)
    known = union(fixed) if fixed else np.zeros(0, dtype=np.int64)
    are_matrices = all(x.names is not None and _are_next(x.labels, x.names) for x in graphs)

    def chosen(nodes: Nodes) -> Nodes:
        if nodes.names is None or (not fixed and (len(graphs) == 1 or are_matrices)):
            return nodes
        own, named = ((positions_among(known, x) >= 0).sum() for x in (nodes.labels, nodes.names))
        numbers = [text.removeprefix("n") for text in _texts(nodes.labels)]
        is_numbering = any(set(numbers) == set(_texts(np.arange(len(numbers)) + k)) for k in (0, 1))
        return replace(nodes, labels=nodes.names) if named + is_numbering > own else nodes

    return [chosen(nodes) for nodes in graphs]


def _are_next(labels: np.ndarray, names: np.ndarray) -> bool:
    return labels.dtype.kind == names.dtype.kind == "i" and bool((names == labels + 1).all())


def positions_among(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted label stands, or -1."""
    if labels.dtype.kind == wanted.dtype.kind == "i" and len(labels):
        order = np.argsort(labels, kind="stable")
        found = order[np.minimum(np.searchsorted(labels[order], wanted), len(labels) - 1)]
        return np.where(labels[found] == wanted, found, -1).astype(np.int32)
    position = {text: at for at, text in enumerate(_texts(labels))}
    return np.array([position.get(text, -1) for text in _texts(wanted)], dtype=np.int32)


def ends_among(labels: np.ndarray, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each link's ends."""
    positions = positions_among(labels, edges.nodes.labels)
    sources, targets = positions[edges.sources], positions[edges.targets]
    if (positions < 0).any():
        row, unknown = None, positions.argmin()
        for row in np.flatnonzero((sources < 0) | (targets < 0))[:1].tolist():
            unknown = edges.sources[row] if sources[row] < 0 else edges.targets[row]
        label = str(edges.nodes.labels[unknown])
        hint = suggest(label, labels[:5000]) if as_labels([label]).dtype == object else ""
        remedy = hint if hint.endswith("?") else "add it to the table of nodes or people"
        raise ScenarioError(f"unknown node {label!r}", remedy, edges.place(row))
    return sources, targets


def gather_attributes(labels: np.ndarray, sources: Sequence[Nodes]) -> dict[str, np.ndarray]:
    """Each attribute for every node: NaN or "" where unknown, and later sources prevail."""
    gathered: dict[str, np.ndarray] = {}
    for nodes in filter(lambda nodes: nodes.attributes, sources):
        positions = positions_among(labels, nodes.labels)
        for name, values in nodes.attributes.items():
            if name not in gathered or gathered[name].dtype != values.dtype:
                blank = "" if values.dtype == object else np.nan
                gathered[name] = np.full(len(labels), blank, dtype=values.dtype)
            gathered[name][positions] = values
    return gathered


def group_nodes(
    labels: np.ndarray, attributes: dict[str, np.ndarray], choice: Node | None, network: Node
) -> tuple[tuple[str, ...], np.ndarray | None]:
    """Groups in natural order, from the attribute that `choice` names, or else from `group`."""
    by_key = {name_key(name): values for name, values in attributes.items()}
    if choice and choice.value is False:
        return ("all",), None
    values = by_key.get(name_key(choice.text()) if choice else "group")
    if values is None:
        if choice:
            cause = f"the nodes have no attribute {choice.value!r}"
            raise choice.error(cause, suggest(choice.value, attributes))
        return ("all",), None
    texts = [str(cell_text(value)) for value in values.tolist()]
    if "" in texts:
        raise (choice or network).error(
            f"the node {str(labels[texts.index('')])!r} has no group",
            "give it one, or set `group: false`",
        )
    counts = Counter(texts)  # "Staff" and "staff" are one group, spelt in the commoner way
    spelling = {name_key(text): text for text in sorted(counts, key=lambda x: (counts[x], x))}
    groups = tuple(sorted(spelling.values(), key=_natural))
    if len(groups) > MAX_STRATA:
        raise (choice or network).error(
            f"the nodes fall into {len(groups):,} groups, and the limit is {MAX_STRATA:,}",
            "choose another attribute, or set `group: false`",
        )
    position = {text: groups.index(spelling[name_key(text)]) for text in counts}
    return groups, np.array([position[text] for text in texts], dtype=np.int32)


def _natural(text: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text
