"""A plan's compartments and transitions as tables, for every individual engine.

The tables point to quantities by their positions in the engine's list, which begins with 0 and 1.
The compartment `gone`, one past the last, stands for both ends of life.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from kermack.engines.individual.branches import BRANCH, branch_row
from kermack.engines.runtime.tables import switch_leaves
from kermack.engines.runtime.wording import KEEP_SOUND, rate_quantity, weight_quantity
from kermack.jit.structs import row_type, table
from kermack.plan.plan import NONE, Plan, Quantity, Transition
from kermack.plan.terms import Count, Size, Time, Varies, varies
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Expression, Number

ZERO, ONE = 0, 1
HAZARD, DURATION, FLOW, CONTACT, AGEING = range(5)

# `first` is the rate, or with `second` the arguments of the `distribution`. `rank` counts the
# contact transitions out of one source. An external one reads nothing of the epidemic.
TRANSITION = row_type(
    i8="tag",
    i4="source kind first second distribution first_branch end_branch rank",
    b1="varies is_exponential is_external departs",
)
# The fields with which each engine's row for a compartment begins. Its transitions are those from
# `first_exit` to `end_exit`, and up to `end_rate` they have a rate and need no contact. Up to
# `end_ageing` they share out birthdays by their rates. `timed` is the one with a distribution, or
# -1. It `has_duration` if any has one, exponential or not.
STAY = "first_exit end_rate end_ageing end_exit first_route end_route timed has_duration"

# Gives a quantity's position. It is told the transition, and whether this is its rate.
Add = Callable[[Quantity, Transition, bool], int]


def first_quantities() -> list[Quantity]:
    return [Quantity(Number(value), "", None) for value in (ZERO, ONE)]


def first_leaves(plan: Plan) -> list[Expression]:
    return [Time(), *switch_leaves(plan), Size(), *map(Count, range(len(plan.compartments)))]


def tag_of(*names: str) -> int:
    """A tag for draws that depends on names alone, and not on what else a scenario declares."""
    digest = hashlib.blake2b("\0".join(names).encode(errors="replace"), digest_size=7).digest()
    return int.from_bytes(digest)


def in_order(plan: Plan) -> list[Transition]:
    """As the tables have them."""
    ends = len(plan.compartments) + 1
    return sorted(
        plan.transitions, key=lambda t: (t.source % ends, not _goes_by_rate(t), not t.is_ageing)
    )


def _goes_by_rate(transition: Transition) -> bool:
    return transition.contact == NONE and not (transition.duration or transition.is_ageing)


def routes_of(plan: Plan) -> list[tuple[int, int, Quantity]]:
    """By infectious compartment: that, a contact transition that it drives, and its weight."""
    routes = [
        (by, index, weight_quantity(plan, given, by, weight or Number(1)))
        for index, given in enumerate(in_order(plan))
        if given.contact != NONE
        for by, weight in plan.contacts[given.contact].sources
    ]
    return sorted(routes, key=lambda route: route[0])


def stay_table(plan: Plan, kind: np.dtype, routes: Sequence[int]) -> np.ndarray:
    """With the fields of STAY filled. `routes` are the infectious compartments of the engine's."""
    stays, ordered = np.zeros(len(plan.compartments) + 1, kind), in_order(plan)
    for name, owners in ("exit", [t.source % len(stays) for t in ordered]), ("route", routes):
        offsets = np.searchsorted(owners, np.arange(len(stays) + 1))
        stays[f"first_{name}"], stays[f"end_{name}"] = offsets[:-1], offsets[1:]
    stays["end_rate"], stays["timed"] = stays["first_exit"], -1
    for index, given in enumerate(ordered):
        stay = stays[given.source]
        stay["end_rate"] += _goes_by_rate(given) and given.source != NONE
        stay["timed"] = index if given.duration else stay["timed"]
        stay["has_duration"] |= given.is_duration
        stay["end_ageing"] += given.is_ageing
    stays["end_ageing"] += stays["end_rate"]
    return stays


def transition_tables(plan: Plan, add: Add) -> tuple[np.ndarray, np.ndarray]:
    """TRANSITION, and BRANCH."""
    gone, ranks = len(plan.compartments), Counter[int]()
    transitions, branches = [], list[dict[str, int]]()
    for given in in_order(plan):
        row = {"tag": tag_of(given.name), "source": given.source % (gone + 1)}
        row |= {"first_branch": len(branches), "departs": given.branches[0].target == NONE}
        for branch in given.branches:
            record, probability = plan.records[branch.record], ONE
            if branch.probability:
                what = f"the probability of {record.name!r}"
                remedy = f"{KEEP_SOUND}, and keep the branch probabilities summing to 1"
                chance = Quantity(branch.probability, what, given.place, remedy=remedy)
                probability = add(chance, given, False)
            own = branch_row(plan, given.source, branch.target, branch.record, given.into)
            stays = own["stays"] and not given.is_duration
            branches.append(own | {"probability": probability, "stays": stays})
        row["end_branch"] = len(branches)
        if given.duration:
            what, arguments = f"the duration of {given.name!r}", given.duration.arguments
            for key, tree in ("first", arguments[0]), ("second", arguments[-1]):
                row[key] = add(Quantity(tree, what, given.place), given, False)
            row |= {"kind": DURATION, "distribution": KINDS.index(given.duration.kind)}
        else:
            assert given.rate
            row["first"] = add(rate_quantity(given, given.rate), given, True)
            row["kind"] = FLOW if given.is_flow else HAZARD if given.contact == NONE else CONTACT
            row["kind"] = AGEING if given.is_ageing else row["kind"]
            row |= {"varies": bool(varies(given.rate)), "is_exponential": given.is_duration}
        row["is_external"] = given.contact == NONE and not varies(given.rate) & Varies.OTHERS
        row["rank"] = ranks[given.source]
        ranks[given.source] += given.contact != NONE
        transitions.append(row)
    return table(TRANSITION, transitions), table(BRANCH, branches)
