"""Contact matrices: reading their layers, and what reciprocity asks of them."""

from collections.abc import Mapping, Sequence

import numpy as np

from kermack.errors import warn
from kermack.populations.population import DEFAULT_LAYER, TRAVEL_LAYER
from kermack.readers.ages import age_bands
from kermack.readers.labels import positions_of
from kermack.readers.matrices import matrix_labels, read_matrices, written_matrix
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral
from kermack.readers.sizes import by_name
from kermack.readers.tables import is_table

MAX_LAYERS = 64
# The share of the contacts between groups that only one side reports.
_FAR_FROM_RECIPROCAL = 0.2
_NOTICEABLE = 0.03


def check_layer_names(layers: Mapping[str, object], node: Node) -> None:
    for name in layers:
        if name in ("all", TRAVEL_LAYER, ""):
            raise node.error(f"a layer cannot be named {name!r}", "choose another name")
    if not 0 < len(layers) <= MAX_LAYERS:
        raise node.error(f"there are {len(layers)} layers", f"give from 1 to {MAX_LAYERS}")


def proportionate(contacts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each group has its own number of contacts, and meets others as they offer theirs."""
    offered = contacts * (sizes if sizes.any() else 1.0)
    return np.outer(contacts, offered / (offered.sum() or 1.0))


def read_layers(
    node: Node, groups: Sequence[str], sizes: np.ndarray, density: bool
) -> dict[str, np.ndarray]:
    """The value of `contacts`: one number or matrix, or one for each layer."""
    if is_table(node):
        found = read_matrices(node, groups, "group")
        layers = {name or DEFAULT_LAYER: cells.dense(len(groups)) for name, cells in found.items()}
    elif node.is_mapping and not _is_by_group(node, groups):
        entries = node.entries().items()
        layers = {name: _one_matrix(layer, groups, sizes, density) for name, layer in entries}
    else:
        layers = {DEFAULT_LAYER: _one_matrix(node, groups, sizes, density)}
    check_layer_names(layers, node)
    return layers


def bands_of_contacts(node: Node) -> list[float]:
    """Where the age bands that label the value of `contacts` start; none if it has no such."""
    labels = [label for label in _labels_in(node) if not is_numeral(label)]
    return sorted({float(band.low) for band in age_bands(labels) if band})


def _labels_in(node: Node) -> set[str]:
    if is_table(node):
        return matrix_labels(node)
    children = node.entries() if node.is_mapping else {}
    return set(children).union(*map(_labels_in, children.values()))


def _is_by_group(node: Node, groups: Sequence[str]) -> bool:
    """Whether a mapping's keys are groups. Layers may share their names, but hold matrices."""
    for child in node.entries().values():
        cells = child.entries().values() if child.is_mapping else child.one_or_more()
        if not all(cell.is_number for cell in cells):
            return False
    return max(positions_of(list(node.entries()), groups), default=-1) >= 0


def _one_matrix(node: Node, groups: Sequence[str], sizes: np.ndarray, density: bool) -> np.ndarray:
    if is_table(node):
        matrix, *others = read_matrices(node, groups, "group").values()
        if others:
            raise node.error("this table holds several layers", "give it as `contacts` itself")
        return matrix.dense(len(groups))
    if node.is_number:
        if density:
            return np.full((len(groups), len(groups)), node.number(0))
        return proportionate(np.full(len(groups), node.number(0)), sizes)
    if not (node.is_mapping or node.is_list or hasattr(node.value, "tocoo")):
        raise node.expected("a number, a matrix or a file")
    if node.is_mapping and all(child.is_number for child in node.entries().values()):
        contacts = by_name(node, groups)
        if density or len(node.entries()) < len(groups):
            raise node.error(
                "contacts by group need every group, and frequency-dependent mixing",
                "give a number for each group, or a matrix",
            )
        return proportionate(contacts, sizes)
    return written_matrix(node, groups, "group").dense(len(groups))


def make_reciprocal(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Average the totals that each pair of groups reports. An empty group reports nothing."""
    totals = sizes[:, None] * matrix
    both_present = np.outer(sizes > 0, sizes > 0)
    return np.divide(totals + totals.T, 2 * sizes[:, None], out=matrix.copy(), where=both_present)


def _imbalance(matrix: np.ndarray, sizes: np.ndarray) -> float:
    totals = sizes[:, None] * matrix * (sizes > 0)
    np.fill_diagonal(totals, 0)
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum() or 1.0))


def warn_unless_reciprocal(
    layer: str, matrix: np.ndarray, groups: Sequence[str], sizes: np.ndarray, node: Node
) -> None:
    imbalance = _imbalance(matrix, sizes)
    transposed = imbalance > _NOTICEABLE and _imbalance(matrix.T, sizes) < min(imbalance / 4, 0.1)
    if not transposed and imbalance <= _FAR_FROM_RECIPROCAL:
        return
    totals = sizes[:, None] * matrix * (sizes > 0)
    i, j = np.unravel_index((totals - totals.T).argmax(), totals.shape)
    name = "the contact matrix" if layer == DEFAULT_LAYER else f"the layer {layer!r}"
    cause = (
        f"{name} is not reciprocal: {groups[i]!r} has {totals[i, j]:,.6g} contacts in all with "
        f"{groups[j]!r}, which has {totals[j, i]:,.6g} in return"
    )
    remedy = "set `reciprocal: true` to average the two, or `reciprocal: false` to keep them"
    if transposed:
        hint = "its transpose would fit: a row should hold one person's contacts with each column"
        remedy = f"{hint}; or {remedy}"
    warn(cause, remedy, node.place)
