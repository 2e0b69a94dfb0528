"""Strata, which split every group, and ageing."""

import itertools
import math
from dataclasses import replace

import numpy as np

from kermack.populations.places import MAX_GROUPS
from kermack.populations.population import People, Population
from kermack.readers.nodes import Node
from kermack.scenario.model import check_name
from kermack.scenario.outcomes import BUILT_IN

STRATA_KEYS = ("strata", "ageing")
# The other axes, and the other dimensions and columns of results.
_TAKEN = (
    *("place", "age", "band", "group", "run", "time", "date", "compartment", "transition"),
    *("quantile", "counts", "flows", "totals", "infected", "inside", "people", "is_infected"),
    *("record", "record_name", "record_infects", "flows_by_record", "alternative", *BUILT_IN),
)
_SUM_TOLERANCE = 1e-6
_MOST_AXES = 20


def with_strata(population: Population, node: Node) -> Population:
    strata = {name: _read_levels(name, child) for name, child in node.entries().items()}
    if len(strata) > _MOST_AXES:
        raise node.error(f"there are {len(strata)} strata", f"give at most {_MOST_AXES}")
    count = len(population.groups) * math.prod(map(len, strata.values()))
    if count > MAX_GROUPS:
        cause = f"with these strata there are {count:,} groups, and the limit is {MAX_GROUPS:,}"
        raise node.error(cause, "merge levels or places, or regroup with `ages`")
    sizes = population.sizes
    for levels in reversed(strata.values()):
        sizes = _split(sizes, np.array([*levels.values()]))
    whole = [()] if population.groups == ("all",) else [(name,) for name in population.groups]
    groups = ("/".join(x + levels) for levels in itertools.product(*strata.values()) for x in whole)
    people = population.people and _with_levels(population.people, sizes, len(population.groups))
    return replace(population, groups=tuple(groups), sizes=sizes, strata=strata, people=people)


def _with_levels(people: People, sizes: np.ndarray, homes: int) -> People:
    """Listed people get their levels at random, and the same ones in every run."""
    order = np.random.default_rng(0).permutation(people.size)
    if people.group is not None:
        order = order[np.argsort(people.group[order], kind="stable")]
    by_home = np.arange(len(sizes), dtype=np.int32).reshape(-1, homes).T.ravel()
    group = np.empty(people.size, np.int32)
    group[order] = np.repeat(by_home, sizes[by_home].astype(int))
    return replace(people, group=group)


def _read_levels(name: str, node: Node) -> dict[str, float]:
    if check_name(name, node, "stratum") in _TAKEN:
        raise node.error(f"{name!r} has a meaning of its own in results", "rename the stratum")
    if not (node.is_list or node.is_mapping) or not node.value:
        raise node.expected("a list of levels, or their shares", "write [0, 1] or {a: 0.8, b: 0.2}")
    if node.is_mapping:
        levels = {level: share.number(0, 1) for level, share in node.entries().items()}
    else:
        levels = {item.text(): float(k == 0) for k, item in enumerate(node.items())}
    if len(levels) < len(node.value):
        raise node.error(f"a level of {name!r} is listed twice", "list each once")
    for level in (level for level in levels if "/" in level or "=" in level):
        raise node.error(f"the level {level!r} holds / or =, which join labels", "rename it")
    if abs((total := sum(levels.values())) - 1) > _SUM_TOLERANCE:
        raise node.error(f"the shares of {name!r} sum to {total:.10g}", "make them sum to 1")
    return {level: share / total for level, share in levels.items()}


def _split(sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Sizes by [level, group]. Whole people stay whole, and remainders carry on from group to
    group, so that a rare level gets its share of many small groups."""
    if (sizes % 1).any():
        return np.outer(shares, sizes).ravel()
    parts, left = [], sizes
    for share, remaining in zip(shares, shares[::-1].cumsum()[::-1], strict=True):
        reached = np.floor(np.cumsum(left * (share and share / remaining)) + 0.5)
        parts.append(np.minimum(np.diff(reached, prepend=0), left))
        left = left - parts[-1]
    return np.concatenate(parts)


def with_ageing(population: Population, node: Node) -> Population:
    ages = population.ages
    if node.flag() and (ages is None or len(set(ages.tolist())) < max(2, len(ages))):
        raise node.error(
            "ageing needs age bands, and the population has none",
            "give a `country`, or `groups` such as {0-4: 500, 5-14: 1000, 15+: 5500}",
        )
    return replace(population, ageing=node.flag())
