"""A plan's transitions as tables, for every individual engine.

The tables point to quantities by their positions in the engine's list, which begins with 0 and 1.
The compartment `gone`, one past the last, stands for both ends of life.
"""

import hashlib
from collections import Counter
from collections.abc import Callable

import numpy as np

from kermack.engines.runtime.wording import KEEP_SOUND, rate_quantity
from kermack.jit.structs import row_type, table
from kermack.plan.plan import NONE, Plan, Quantity, Transition
from kermack.plan.terms import Varies, varies
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Number

ZERO, ONE = 0, 1
HAZARD, DURATION, FLOW, CONTACT = range(4)

# `first` is the rate, or with `second` the arguments of the `distribution`. `rank` counts the
# contact transitions out of one source. An external one reads nothing of the epidemic.
TRANSITION = row_type(
    i8="tag",
    i4="source kind first second distribution first_branch end_branch rank",
    b1="varies is_exponential is_external",
)
BRANCH = row_type(i4="target probability record infects")

# Gives a quantity's position. It is told the transition, and whether this is its rate.
Add = Callable[[Quantity, Transition, bool], int]


def first_quantities() -> list[Quantity]:
    return [Quantity(Number(value), "", None) for value in (ZERO, ONE)]


def tag_of(*names: str) -> int:
    """A tag for draws that depends on names alone, and not on what else a scenario declares."""
    digest = hashlib.blake2b("\0".join(names).encode(errors="replace"), digest_size=7).digest()
    return int.from_bytes(digest)


def in_order(plan: Plan) -> list[Transition]:
    """By source, as the tables have them."""
    return sorted(plan.transitions, key=lambda t: t.source % (len(plan.compartments) + 1))


def transition_tables(plan: Plan, add: Add) -> tuple[np.ndarray, np.ndarray]:
    """TRANSITION and BRANCH."""
    gone, ranks = len(plan.compartments), Counter[int]()
    transitions, branches = [], list[dict[str, int]]()
    for given in in_order(plan):
        row = {"tag": tag_of(given.name), "source": given.source % (gone + 1)}
        row["first_branch"] = len(branches)
        for branch in given.branches:
            record, probability = plan.records[branch.record], ONE
            if branch.probability:
                what = f"the probability of {record.name!r}"
                remedy = f"{KEEP_SOUND}, and keep the branch probabilities summing to 1"
                chance = Quantity(branch.probability, what, given.place, remedy=remedy)
                probability = add(chance, given, False)
            branches.append(
                {
                    "target": branch.target % (gone + 1),
                    "probability": probability,
                    "record": branch.record,
                    "infects": record.infects,
                }
            )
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
            row |= {"varies": bool(varies(given.rate)), "is_exponential": given.is_duration}
        row["is_external"] = given.contact == NONE and Varies.STATE not in varies(given.rate)
        row["rank"] = ranks[given.source]
        ranks[given.source] += given.contact != NONE
        transitions.append(row)
    return table(TRANSITION, transitions), table(BRANCH, branches)
