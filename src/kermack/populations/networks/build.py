"""From a scenario's `network` to people and their links."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.populations.contacts import check_layer_names
from kermack.populations.groups import GROUP_KEYS
from kermack.populations.networks.blocks import block_groups, block_links
from kermack.populations.networks.layers import (
    NetworkLayer,
    check_size,
    generated_links,
    listed_links,
    read_layer,
    recording_of,
    with_shared_labels,
)
from kermack.populations.networks.naming import gather_attributes, group_nodes, union
from kermack.populations.networks.people import population_of
from kermack.populations.networks.per_run import drawn
from kermack.populations.population import DEFAULT_LAYER, Links, People, Population
from kermack.readers.edges import MAX_NODES, Nodes, read_node_table
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar

_SHARED_KEYS = ("nodes", "group")


def build_layer(
    node: Node,
    labels: np.ndarray,
    calendar: Calendar,
    *,
    name: str = DEFAULT_LAYER,
    extra_keys: Collection[str] = (),
) -> Links:
    """One layer among the people with these labels, in their order."""
    (layer,) = with_shared_labels([read_layer(name, node, calendar, extra_keys)], labels)
    if layer.edges:
        links = listed_links(layer, labels, recording_of([layer]), calendar)
    else:
        if (recipe := layer.recipe(len(labels))).kind == "partnerships" and recipe.has_groups:
            raise node.error("listed people have groups of their own", "give only a `mean_degree`")
        links = generated_links(recipe)
        check_size(layer, links, len(labels))
    return layer.weighted(links)


def build_network(fields: Mapping[str, Node], calendar: Calendar) -> Population:
    """The population whose keys are `fields`, `network` among them."""
    node = fields["network"]
    layers, shared = _read_layers(node, calendar)
    outer = {key: value for key, value in fields.items() if key in GROUP_KEYS}
    if len(layers) == 1 and not (shared or layers[0].edges):
        whole = replace(layers[0], fields=outer | dict(layers[0].fields))
        is_twice = outer.keys() & layers[0].fields.keys() - {"size"}
        recipe = whole.recipe(None)
        if recipe.kind in ("blocks", "partnerships") and recipe.has_groups and not is_twice:
            return _of_blocks(whole, fields)
    blocks = [x for x in layers if not x.edges and x.recipe(None).has_groups]
    for key in fields.keys() & set(GROUP_KEYS) - {"size"}:
        raise fields[key].error(
            f"`{key}` has no effect beside this network",
            "take groups from a table of `nodes`, or give them to the generator `blocks`",
        )
    table = read_node_table(shared["nodes"]) if "nodes" in shared else None
    layers = with_shared_labels(layers, table.labels if table else None)
    labels = _labels(layers, table, fields.get("size"))
    links = _all_links(layers, labels, calendar)
    size = len(next(iter(links.values())).offsets) - 1
    labels = np.arange(size) if labels is None else labels
    _check_stated_size(fields, size)
    described = [layer.edges.nodes for layer in layers if layer.edges] + ([table] if table else [])
    attributes = gather_attributes(labels, described)
    groups, group = group_nodes(labels, attributes, shared.get("group"), node)
    if blocks:
        if group is not None:
            raise blocks[0].node.error(
                "blocks and the nodes both give groups", "set `group: false`"
            )
        groups, group = _shared_blocks(blocks, size)
    numbered = labels.dtype.kind == "i" and labels[0] == 0 and labels[-1] == size - 1
    return population_of(
        People(size, links, None if numbered else labels, group, attributes), groups
    )


def _read_layers(node: Node, calendar: Calendar) -> tuple[list[NetworkLayer], dict[str, Node]]:
    if not (node.is_mapping and "layers" in node.value):
        layer = read_layer(DEFAULT_LAYER, node, calendar, (*_SHARED_KEYS, "layers"))
        return [layer], {key: layer.fields[key] for key in _SHARED_KEYS if key in layer.fields}
    shared = node.fields(("layers", *_SHARED_KEYS), required=("layers",))
    entries = shared["layers"].entries()
    check_layer_names(entries, shared["layers"])
    return [read_layer(name, layer, calendar) for name, layer in entries.items()], shared


def _labels(
    layers: Sequence[NetworkLayer], table: Nodes | None, size: Node | None
) -> np.ndarray | None:
    """The nodes' labels in order, or None if only a generator can tell how many there are."""
    if table:
        labels = union([table.labels])
    else:
        listed = [layer.edges.nodes.labels for layer in layers if layer.edges]
        stated = size or next((x.fields["size"] for x in layers if "size" in x.fields), None)
        if not listed:
            return np.arange(stated.integer(1, MAX_NODES)) if stated else None
        labels = union(listed)
        if stated and labels.dtype.kind == "i" and len(labels) < stated.integer(1, MAX_NODES):
            for first in (0, 1):  # a size adds the numbered nodes that have no links
                if ((labels >= first) & (labels < first + stated.integer())).all():
                    return first + np.arange(stated.integer())
    if not len(labels):
        raise layers[0].node.error("the network has no nodes", "add links, or list its `nodes`")
    return labels


def _all_links(
    layers: Sequence[NetworkLayer], labels: np.ndarray | None, calendar: Calendar
) -> dict[str, Links]:
    size, recording = None if labels is None else len(labels), recording_of(layers)
    links = {}
    for layer in layers:
        if layer.edges and labels is not None:
            built = listed_links(layer, labels, recording, calendar)
        else:
            built = generated_links(layer.recipe(size))
        size = size or len(built.offsets) - 1
        check_size(layer, built, size)
        links[layer.name] = layer.weighted(built)
    return links


def _check_stated_size(fields: Mapping[str, Node], size: int) -> None:
    if "size" in fields and fields["size"].number() != size:
        raise fields["size"].error(
            f"the network has {size:,} nodes",
            "remove `size`; people without links can be listed under `nodes`",
        )


def _members(groups: Population) -> np.ndarray:
    return np.repeat(np.arange(len(groups.sizes), dtype=np.int32), groups.sizes.astype(np.int64))


def _of_blocks(layer: NetworkLayer, fields: Mapping[str, Node]) -> Population:
    """Blocks on their own have a layer for each layer of their contacts."""
    recipe = layer.recipe(None)
    groups = block_groups(recipe)
    group = _members(groups)
    _check_stated_size(fields, len(group))
    links = {}
    if recipe.kind == "partnerships":
        links[layer.name] = layer.weighted(generated_links(recipe))
    for part, (name, matrix) in enumerate(() if links else groups.layers.items()):
        build = partial(block_links, population=groups, matrix=matrix, part=part)
        links[name] = layer.weighted(drawn(recipe, build))
    population = population_of(People(len(group), links, group=group), groups.groups)
    return replace(population, ages=groups.ages)


def _shared_blocks(blocks: Sequence[NetworkLayer], size: int) -> tuple[tuple[str, ...], np.ndarray]:
    first, *others = (block_groups(layer.recipe(size)) for layer in blocks)
    for layer, groups in zip(blocks[1:], others, strict=True):
        if groups.groups != first.groups or not np.array_equal(groups.sizes, first.sizes):
            raise layer.node.error(
                "these blocks differ from another layer's", "use the same groups"
            )
    return first.groups, _members(first)
