"""Regrouping age bands into wider ones."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.errors import warn
from kermack.populations.population import Population
from kermack.readers.ages import age_bands, band_labels, lowest_ages
from kermack.readers.nodes import Node
from kermack.readers.size_tables import Sizes


def read_ages(node: Node) -> list[float]:
    starts = [item.number(0, 200) for item in node.items()]
    if not starts or any(a >= b for a, b in itertools.pairwise(starts)):
        raise node.error("the ages do not rise", "list where each band starts, like [0, 20, 65]")
    return starts


def ages_of(sizes: Sizes) -> np.ndarray | None:
    ages = lowest_ages(sizes.names, sizes.may_be_ages)
    return np.array(ages, dtype=float) if ages else None


def only_aged(sizes: Sizes, node: Node) -> Sizes:
    """Without the few groups among age bands that are none, such as `Unknown`."""
    is_band = np.array([band is not None for band in age_bands(sizes.names)])
    kept = sizes._replace(
        names=tuple(itertools.compress(sizes.names, is_band)), counts=sizes.counts[..., is_band]
    )
    if is_band.all() or is_band.mean() <= 0.5 or ages_of(kept) is None:
        return sizes
    if not sizes.counts[..., ~is_band].any():
        return kept
    named = ", ".join(repr(name) for name in itertools.compress(sizes.names, ~is_band))
    cause = f"{named} ({sizes.counts[..., ~is_band].sum():,.10g} in all) is no age band"
    warn(f"{cause}, and is left out", "to say so, pick the rows with `where`", node.place)
    return kept


def membership(ages: np.ndarray, starts: Sequence[float], node: Node) -> np.ndarray:
    """[new band, old band]: 1 where the old lies in the new."""
    available = sorted(ages.tolist())
    for item, start in zip(itertools.cycle(node.one_or_more()), starts):
        if start not in available:
            listed = ", ".join(f"{age:g}" for age in available)
            raise item.error(f"no age band starts at {start:g}", f"choose from {listed}")
    if min(starts) != available[0]:
        raise node.error("the youngest are left out", f"start the bands at {available[0]:g}")
    ordered = np.sort(starts)
    own_start = ordered[np.searchsorted(ordered, ages, side="right") - 1]
    return (np.array(starts)[:, None] == own_start).astype(float)


def regrouped_sizes(sizes: Sizes, starts: Sequence[float], node: Node) -> Sizes | None:
    """None where the groups are not age bands."""
    sizes = only_aged(sizes, node)
    if (ages := ages_of(sizes)) is None:
        return None
    counts = sizes.counts @ membership(ages, starts, node).T
    return sizes._replace(names=band_labels(starts), counts=counts)


def with_ages(population: Population, node: Node) -> Population:
    """Merge age bands; or, for groups whose labels are not bands, record where each starts."""
    starts = read_ages(node)
    is_numbered = all(map(str.isdecimal, population.groups))
    if len(starts) == len(population.groups) and (population.ages is None or is_numbered):
        return replace(population, ages=np.array(starts))
    if population.ages is None:
        raise node.error(
            "the groups are not age bands such as 0-4, so they cannot be regrouped",
            "list one lowest age for each group, or call a column of ages `age`",
        )
    member = membership(population.ages, starts, node)
    # Average over the people who have the contacts, and add up over those whom they meet.
    sizes, labels = member @ population.sizes, band_labels(starts)
    weights = np.where(sizes[:, None] > 0, member * population.sizes, member)
    weights /= weights.sum(axis=1, keepdims=True)
    met = weights if population.density else member
    layers = {name: weights @ matrix @ met.T for name, matrix in population.layers.items()}
    return replace(
        population, groups=labels, bands=labels, sizes=sizes, layers=layers, ages=np.array(starts)
    )
