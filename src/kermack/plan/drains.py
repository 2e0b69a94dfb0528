"""The order in which flows and doses can take from sources that may be empty."""

import numpy as np

from kermack.plan.plan import NONE, Channel, Move, Plan

Drain = tuple[Move | None, list[Channel]]  # a move's doses, or all the flows out of one state


def upstream_first(plan: Plan) -> list[Drain]:
    """Each comes after those that feed it, unless they feed one another."""
    flows = [each for each in plan.channels if each.is_flow and each.source != NONE]
    sources = sorted({each.source for each in flows})
    drains: list[Drain] = [(None, [each for each in flows if each.source == s]) for s in sources]
    drains += [(move, plan.channels_of(move)) for move in plan.moves if move.kind == "flow"]
    drains.sort(key=lambda drain: drain[1][0].source)
    left = list(range(len(drains)))
    feeders = [{k for k in left if k != n and _feeds(plan, drains[k], drains[n])} for n in left]
    order = []
    while left:
        order.append(next((k for k in left if feeders[k].isdisjoint(left)), left[0]))
        left.remove(order[-1])
    return [drains[k] for k in order]


def _feeds(plan: Plan, first: Drain, second: Drain) -> bool:
    sources = {each.source for each in second[1]}
    return any(
        (each.into(_groups(plan, first)) if each.into else _groups(plan, first))
        @ _groups(plan, second)
        for each in first[1]
        if each.target in sources
    )


def _groups(plan: Plan, drain: Drain) -> np.ndarray:
    every = np.arange(plan.group_count)
    return 1.0 * np.isin(every, np.concatenate(drain[0].tiers) if drain[0] else every)
