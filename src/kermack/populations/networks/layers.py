"""One layer of a network: read from a file or an object, or generated."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.populations.links import links_from_pairs, mirror, pack
from kermack.populations.networks.blocks import block_groups, block_links
from kermack.populations.networks.generators import GENERATOR_KEYS, Recipe, generate
from kermack.populations.networks.naming import by_shared_labels, ends_among
from kermack.populations.networks.partnerships import partnership_links
from kermack.populations.networks.per_run import drawn
from kermack.populations.networks.timetables import TIMED_KEYS, Spells, spells_of, timed_links
from kermack.populations.population import Links
from kermack.readers.edges import Edges
from kermack.readers.graphs import read_edges
from kermack.readers.nodes import Node
from kermack.readers.tables import TABLE_KEYS
from kermack.scenario.calendar import Calendar

_LISTED_KEYS = ("file", "links", "weight", "directed", *TIMED_KEYS, *TABLE_KEYS)


@dataclass(frozen=True, eq=False)
class NetworkLayer:
    """A layer's settings and, unless it is generated, its links as they were listed."""

    name: str
    node: Node
    fields: Mapping[str, Node]
    edges: Edges | None = None
    spells: Spells | None = None

    def recipe(self, usual_size: int | None) -> Recipe:
        return Recipe(self.node, self.fields, self.name, usual_size)

    def weighted(self, links: Links) -> Links:
        weight = self.fields.get("weight")
        is_column = weight is not None and weight.is_text and self.edges is not None
        return links if weight is None or is_column else replace(links, weight=weight.number(0))


def read_layer(
    name: str, node: Node, calendar: Calendar, extra_keys: Collection[str] = ()
) -> NetworkLayer:
    entries = node.entries() if node.is_mapping else {"links": node}
    if "generator" in entries:
        keys = GENERATOR_KEYS[kind := entries["generator"].choice(GENERATOR_KEYS, "generator")]
        if kind == "partnerships":  # each run has its own, on every day
            extra_keys = [key for key in extra_keys if key != "weekdays"]
        else:
            keys = (*keys, "seed", "per_run")
        return NetworkLayer(name, node, node.fields(("generator", "weight", *keys, *extra_keys)))
    if not node.is_mapping or all(
        key in entries and entries[key].is_list for key in ("source", "target")
    ):
        fields = {"links": node}
    else:
        fields = node.fields((*_LISTED_KEYS, "generator", *extra_keys))
    if ("file" in fields) == ("links" in fields):
        raise node.error("the links need one source", "give `file`, `links` or `generator`")
    edges = read_edges(fields.get("file") or fields["links"], fields)
    for key in TIMED_KEYS:
        if key in fields and edges.starts is None:
            raise fields[key].error(f"`{key}` is for timed contacts", "give a column of times")
    if "directed" in fields:
        edges = replace(edges, directed=fields["directed"].flag())
    spells = None if edges.starts is None else spells_of(edges, fields.get("resolution"), calendar)
    return NetworkLayer(name, node, fields, edges, spells)


def with_shared_labels(
    layers: Sequence[NetworkLayer], labels: np.ndarray | None
) -> list[NetworkLayer]:
    """The layers with each graph's nodes under the labels that the others, or `labels`, use."""
    graphs = [layer.edges.nodes for layer in layers if layer.edges]
    matched = iter(by_shared_labels(graphs, labels))
    return [
        replace(layer, edges=replace(layer.edges, nodes=next(matched))) if layer.edges else layer
        for layer in layers
    ]


def recording_of(layers: Sequence[NetworkLayer]) -> tuple[float, float]:
    """When the first timed contact of any layer starts, and the last one ends."""
    spells = [layer.spells for layer in layers if layer.spells]
    first = min((some.starts.min() for some in spells), default=0.0)
    return first, max((some.ends.max() for some in spells), default=0.0)


def listed_links(
    layer: NetworkLayer,
    labels: np.ndarray,
    recording: tuple[float, float],
    calendar: Calendar,
) -> Links:
    assert layer.edges is not None
    sources, targets = ends_among(labels, layer.edges)
    edges = replace(layer.edges, sources=sources, targets=targets)
    if layer.spells:
        return timed_links(len(labels), edges, layer.spells, recording, layer.fields, calendar)
    weights = edges.weights
    if not edges.directed and weights is not None and _is_doubled(edges):
        once = sources < targets
        sources, targets = sources[once], targets[once]
        weights = None if weights is None else weights[once]
    return links_from_pairs(
        len(labels),
        sources,
        targets,
        weights=weights,
        directed=edges.directed,
    )


def _is_doubled(edges: Edges) -> bool:
    """Whether every link is listed from both its ends, with the same weight."""
    if (edges.sources < edges.targets).sum() != (edges.sources > edges.targets).sum():
        return False
    pairs = pack(edges.sources, edges.targets)
    weights = np.ones(len(pairs)) if edges.weights is None else edges.weights
    there, back = np.lexsort((weights, pairs)), np.lexsort((weights, mirror(pairs)))
    same_ends = np.array_equal(pairs[there], mirror(pairs)[back])
    return same_ends and np.array_equal(weights[there], weights[back])


def generated_links(recipe: Recipe) -> Links:
    """A generator's links as one layer."""
    return partnership_links(recipe) if recipe.kind == "partnerships" else drawn(recipe, _lasting)


def _lasting(recipe: Recipe) -> Links:
    if recipe.kind != "blocks":
        return generate(recipe)
    groups = block_groups(recipe)
    return block_links(recipe, groups, np.sum(list(groups.layers.values()), axis=0), 0)


def check_size(layer: NetworkLayer, links: Links, size: int) -> None:
    if len(links.offsets) - 1 != size:
        raise layer.node.error(
            f"this layer has {len(links.offsets) - 1:,} nodes, but the network has {size:,}",
            "layers share their nodes, so give them one size",
        )
