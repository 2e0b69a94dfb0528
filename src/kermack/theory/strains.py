"""Strains: the sets of infected compartments that each keep themselves going."""

import numpy as np

from kermack.plan.infected import reach
from kermack.reproduction.generations import Generations


def strains_of(generations: Generations) -> list[set[int]]:
    """In the order of their first compartments."""
    spreads = {(spread.case, spread.entry) for spread in generations.linear.spreads}
    leads = _courses(generations) | spreads
    ahead = {case: reach([case], leads) for case in generations.linear.progression.stays}
    loops = {frozenset(other for other in ahead[case] if case in ahead[other]) for case in ahead}
    closed = [loop for loop in loops if any(loop.issuperset(spread) for spread in spreads)]
    return [set(loop) for loop in sorted(closed, key=min)]


def descended_from(generations: Generations, seeded: list[int]) -> set[int]:
    """The infected compartments that cases in these can lead to."""
    spreads = {(s.case, s.entry) for s in generations.linear.spreads if np.any(s.scale > 0)}
    return reach(seeded, _courses(generations) | spreads)


def _courses(generations: Generations) -> set[tuple[int, int]]:
    stays = generations.linear.progression.stays
    return {
        (case, target)
        for case, stay in stays.items()
        for exits in (stay.rates, stay.exponentials, stay.sojourn.branches if stay.sojourn else ())
        for target, rate in exits
        if target in stays and np.any(rate > 0)
    }
