"""Random networks from a few numbers."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.errors import warn
from kermack.machine import usable_bytes
from kermack.populations.groups import GROUP_KEYS
from kermack.populations.links import link_limit, links_from_buffer, pack
from kermack.populations.networks import kernels
from kermack.populations.networks.degrees import read_degrees
from kermack.populations.networks.pairing import pair_degrees
from kermack.populations.population import Links
from kermack.readers.edges import MAX_NODES
from kermack.readers.nodes import Node
from kermack.sampling.streams import stream_keys

GENERATOR_KEYS = {
    "erdos-renyi": ("size", "mean_degree"),
    "barabasi-albert": ("size", "mean_degree"),
    "watts-strogatz": ("size", "mean_degree", "rewire"),
    "regular": ("size", "mean_degree"),
    "configuration": ("size", "degrees"),
    "blocks": GROUP_KEYS,
    "partnerships": (*GROUP_KEYS, "mean_degree", "duration", "max_degree"),
}
_DEFAULT_REWIRE = 0.1
_BYTES_A_LINK = 26  # at the peak, while both directions are sorted


@dataclass(frozen=True)
class Recipe:
    """A generator's settings."""

    node: Node
    fields: Mapping[str, Node]
    layer: str
    usual_size: int | None = None  # where other layers or the population tell it
    is_repeat: bool = False  # its warnings have been given

    @property
    def kind(self) -> str:
        return self.fields["generator"].choice(GENERATOR_KEYS, "generator")

    @property
    def has_groups(self) -> bool:
        return self.kind == "blocks" or bool(self.fields.keys() & {"groups", "country"})

    def needs(self, key: str) -> Node:
        if key not in self.fields:
            raise self.node.error(f"the generator {self.kind!r} needs `{key}`", "add it")
        return self.fields[key]

    def size(self) -> int:
        if "size" not in self.fields and self.usual_size:
            return self.usual_size
        return self.needs("size").integer(1, MAX_NODES)

    def key(self) -> np.uint64:
        """Layers that state no seed differ by their names."""
        if "seed" in self.fields:
            return np.uint64(stream_keys(self.fields["seed"].integer(0, 2**63), [2**40])[0])
        return np.uint64(stream_keys(zlib.crc32(self.layer.encode()), [2**41])[0])

    def check_room(self, links: float) -> None:
        most = min(link_limit.get(), usable_bytes() // _BYTES_A_LINK)
        if links > most:
            raise self.node.error(
                f"the network would have {links:,.0f} links, and the limit here is {most:,}",
                "lower its size or its degrees",
            )

    def buffer(self, links: float) -> np.ndarray:
        self.check_room(links)
        return np.empty(2 * math.ceil(links), dtype=np.int64)


def generate(recipe: Recipe) -> Links:
    """Any generator's links, except those of blocks and partnerships."""
    if recipe.kind == "configuration":
        return _configuration(recipe)
    size, degree = recipe.size(), recipe.needs("mean_degree")
    mean = degree.number(0, size - 1)
    if recipe.kind == "erdos-renyi":
        return link_at_random(recipe, np.array([size]), np.array([[mean / max(size - 1, 1)]]))
    if recipe.kind == "regular":
        if size * degree.integer() % 2:
            cause = f"{size:,} nodes cannot all have {mean:g} links"
            raise degree.error(cause, "make the size or the degree even")
        return _regular(recipe, size, int(mean))
    buffer = recipe.buffer(size * mean / 2 + 2 * mean + 2)
    if recipe.kind == "barabasi-albert":
        chosen_by = np.zeros(size, dtype=np.int32)
        count = kernels.attach(recipe.key(), degree.number(2) / 2, chosen_by, buffer)
    else:
        if mean % 2:
            raise degree.expected("an even number", "a ring has as many neighbours on each side")
        rewire = recipe.fields.get("rewire", degree.holding(_DEFAULT_REWIRE)).number(0, 1)
        count = kernels.rewire_ring(recipe.key(), size, int(mean) // 2, rewire, buffer)
    return links_from_buffer(size, buffer, count)


def link_at_random(recipe: Recipe, sizes: np.ndarray, chances: np.ndarray) -> Links:
    """Link each pair of nodes independently, with the chance that their blocks have."""
    starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    expected = float((chances * (np.outer(sizes, sizes) - np.diag(sizes))).sum() / 2)
    buffer = recipe.buffer(expected + 10 * math.sqrt(expected) + 50)
    count = kernels.link_blocks(recipe.key(), starts, chances, buffer[: len(buffer) // 2])
    assert count >= 0, "ten standard deviations above the mean"
    return links_from_buffer(int(starts[-1]), buffer, count)


def _with_degrees(recipe: Recipe, degrees: np.ndarray) -> Links:
    recipe.check_room(float(degrees.sum()) / 2)
    pairs, lost = pair_degrees(recipe.key(), degrees)
    count = len(pairs)
    if lost and not recipe.is_repeat:
        warn(
            f"{lost:,} of {count + lost:,} links were left out, as they would repeat a link or "
            "join a node to itself",
            "lower the largest degrees, or add nodes",
            recipe.node.place,
        )
    buffer = recipe.buffer(count)
    buffer[:count] = pairs
    del pairs
    return links_from_buffer(len(degrees), buffer, count)


def _regular(recipe: Recipe, size: int, degree: int) -> Links:
    if 2 * degree < size:
        return _with_degrees(recipe, np.full(size, degree, dtype=np.int32))
    recipe.check_room(size * size)
    absent = _regular(recipe, size, size - 1 - degree)  # a dense graph is a sparse one's complement
    linked = np.ones((size, size), dtype=bool)
    linked[np.repeat(np.arange(size), np.diff(absent.offsets)), absent.neighbours] = False
    pairs = pack(*np.nonzero(np.tril(linked, -1)))
    return links_from_buffer(size, np.tile(pairs, 2), len(pairs))


def _configuration(recipe: Recipe) -> Links:
    node = recipe.needs("degrees")
    degrees = read_degrees(node, recipe.size, ~recipe.key())
    if not len(degrees) or ("size" in recipe.fields and recipe.size() != len(degrees)):
        raise node.error(f"there are {len(degrees):,} degrees", "give one for each node")
    if degrees.max() >= len(degrees):
        cause = f"a degree of {degrees.max():,} needs more than {len(degrees):,} nodes"
        raise node.error(cause, "lower it, or add nodes")
    return _with_degrees(recipe, degrees)
