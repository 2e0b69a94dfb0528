"""The order in which flows and doses can take from sources that may be empty."""

import numpy as np

from kermack.plan.plan import NONE, Channel, Move, Plan

Drain = tuple[Move | None, list[Channel]]  # a move's doses, or all the flows out of one state


def upstream_first(plan: Plan) -> list[Drain]:
    """Each comes after those that feed it, unless they feed one another."""
    flows = [way for way in plan.channels if way.is_flow and way.source != NONE]
    sources = sorted({way.source for way in flows})
    drains: list[Drain] = [(None, [way for way in flows if way.source == s]) for s in sources]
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
    sources = {way.source for way in second[1]}
    return any(
        (way.into(_groups(plan, first)) if way.into else _groups(plan, first))
        @ _groups(plan, second)
        for way in first[1]
        if way.target in sources
    )


def _groups(plan: Plan, drain: Drain) -> np.ndarray:
    every = np.arange(plan.group_count)
    return 1.0 * np.isin(every, np.concatenate(drain[0].tiers) if drain[0] else every)
