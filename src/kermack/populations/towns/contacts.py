"""As many links between each pair of age bands as a matrix asks for, within shared places."""

import itertools
from collections.abc import Sequence

import numpy as np

from kermack.populations.links import links_from_buffer, pack
from kermack.populations.population import Links
from kermack.populations.towns.places import NOWHERE


def links_within(
    band: np.ndarray, totals: np.ndarray, places: Sequence[np.ndarray], chance: np.random.Generator
) -> Links:
    """`totals[i, j]` is the contacts that all of band i have with j.

    `places` gives each person's place at several scales, the smallest first. Links are drawn
    evenly from the pairs who share the smallest, and only what those cannot supply from the next.
    """
    bands = range(len(totals))
    members = [[_Members(place, band == one) for one in bands] for place in places]
    drawn = []
    for i, j in itertools.combinations_with_replacement(bands, 2):
        wanted = int(totals[i, j] / (1 + (i == j)) + chance.random())
        pairs = np.zeros(0, np.int64)
        for by_band in members:
            if len(pairs) < wanted:
                # Drawing all that are wanted leaves enough once those already linked are dropped.
                more = _pairs(by_band[i], by_band[j], wanted, chance)
                pairs = np.append(pairs, more[~np.isin(more, pairs)])[:wanted]
        drawn.append(pairs)
    count = sum(map(len, drawn))
    buffer = np.empty(2 * count, np.int64)
    np.concatenate(drawn, out=buffer[:count])
    return links_from_buffer(len(band), buffer, count)


class _Members:
    """The people of one band, as CSR by place."""

    def __init__(self, place: np.ndarray, in_band: np.ndarray) -> None:
        people = np.flatnonzero(in_band & (place != NOWHERE))
        self.people = people[np.argsort(place[people], kind="stable")]
        self.sizes = np.bincount(place[people], minlength=max(place.max() + 1, 1))
        self.firsts = np.cumsum(self.sizes) - self.sizes


def _pairs(one: _Members, other: _Members, count: int, chance: np.random.Generator) -> np.ndarray:
    """Up to `count` distinct pairs who share a place, packed and in random order."""
    offered = one.sizes * (one.sizes - 1) // 2 if one is other else one.sizes * other.sizes
    ends = np.cumsum(offered)
    picks = chance.choice(ends[-1], min(count, ends[-1]), replace=False)
    place = np.searchsorted(ends, picks, side="right")
    b, a = np.divmod(picks - (ends - offered)[place], one.sizes[place])
    if one is other:  # round a circle, each pair is a seat and a step of at most half the way
        b = (a + 1 + b) % one.sizes[place]
    first, second = one.people[one.firsts[place] + a], other.people[other.firsts[place] + b]
    return pack(np.minimum(first, second), np.maximum(first, second))
