"""Flows and doses as channels that stop at an empty source.

A drained state has a `dry` flag, which the solver sets between steps while it is exactly empty. A
dry state gives up no more than flows into it, so the equations are continuous within a step.
"""

import dataclasses

import numpy as np

from kermack.engines.compartment.rates import ONE, ZERO, Leaf, RateBuilder, state
from kermack.engines.compartment.system import expanded_channels
from kermack.engines.runtime.tables import amount_of
from kermack.plan.plan import NONE, Channel, Move
from kermack.plan.terms import Active, GroupValues, added
from kermack.scenario.expressions import Expression, call

_SHORT_WAIT = 1e-5  # of the whole run


def dry(index: int) -> Leaf:
    return Leaf("dry", index)


def drained_channels(rates: RateBuilder, until: float) -> tuple[list[Channel], list[int]]:
    """The channels and then the doses, and the states that flows or doses drain."""
    plan, channels = rates.plan, expanded_channels(rates)
    doses = [move for move in plan.moves if move.kind == "flow"]
    drained = {channel.source for channel in channels if channel.is_flow} - {NONE}
    drained |= {s for move in doses for s in np.flatnonzero(plan.states == move.source).tolist()}
    if not drained:
        return channels, []
    # What enters each state, so far as it is known; upstream compartments go first.
    entering: list[list[Expression]] = [[] for _ in plan.states]
    for channel in channels:
        if channel.target != NONE and not (channel.is_flow and channel.source != NONE):
            flux, source = channel.rate, state(channel.source)
            if channel.source != NONE:
                flux = call("where", source, call("*", flux, source), ZERO)
            entering[channel.target].append(flux)
    for compartment in _upstream_first(rates, {int(plan.states[s]) for s in drained}, doses):
        stages = np.flatnonzero(plan.states == compartment).tolist()
        spare = {stage: added(entering[stage]) for stage in stages}
        limited = _limit_flows(channels, stages[0], spare)
        for move in doses:
            if move.source == compartment:
                given = _doses(rates, move, spare, _SHORT_WAIT * until)
                channels, limited = channels + given, limited + given
        for channel in limited:
            if channel.target != NONE:
                entering[channel.target].append(channel.rate)
    return channels, sorted(drained)


def _upstream_first(rates: RateBuilder, compartments: set[int], doses: list[Move]) -> list[int]:
    plan, order = rates.plan, []
    edges = [(move.source, move.target) for move in doses] + [
        (plan.states[channel.source], plan.states[channel.target])
        for channel in plan.channels
        if channel.is_flow and NONE not in (channel.source, channel.target)
    ]
    while compartments:
        fed = {target for source, target in edges if source in compartments}
        order.append(min(compartments - fed or compartments))
        compartments = compartments - {order[-1]}
    return order


def _limit_flows(
    channels: list[Channel], source: int, spare: dict[int, Expression]
) -> list[Channel]:
    """Limit the flows out of one state, in place. They share its inflow, and leave `spare`."""
    flows = [
        k for k, channel in enumerate(channels) if channel.is_flow and channel.source == source
    ]
    if not flows:
        return []
    demand, inflow = added([channels[k].rate for k in flows]), spare[source]
    share = call("where", call("<=", demand, inflow), ONE, call("per", inflow, demand))
    for k in flows:
        passed_on = call("where", inflow, call("*", channels[k].rate, share), ZERO)
        speed = call("where", dry(source), passed_on, channels[k].rate)
        channels[k] = dataclasses.replace(channels[k], rate=speed)
    spare[source] = call("max", call("-", inflow, demand), ZERO)
    return [channels[k] for k in flows]


def _time_ahead(
    stock: Expression, inflow: Expression, doses: Expression, wait: float
) -> Expression:
    """How far ahead arrivals count when doses are shared out.

    Shares of a vanishing stock are infinitely stiff. So, once the stock is less than the doses of
    a short `wait`, those about to arrive count too, but never so many as to overdraw a group.
    """
    ahead = call("max", call("-", wait, call("per", stock, doses)), ZERO)
    until_empty = call("per", stock, call("-", doses, inflow))
    return call("where", call(">", doses, inflow), call("min", ahead, until_empty), ahead)


def _doses(
    rates: RateBuilder, move: Move, spare: dict[int, Expression], wait: float
) -> list[Channel]:
    """A tier that holds anyone takes all the doses left, and an empty one as many as enter it."""
    plan, left = (
        rates.plan,
        call("where", Active(move.switch), rates.guarded(amount_of(move)), ZERO),
    )
    speeds: dict[int, list[Expression]] = {stage: [] for stage in spare}
    for tier in move.tiers:
        member = GroupValues(np.isin(np.arange(plan.group_count), tier) * 1.0)

        def over_tier(terms: list[Expression], member: Expression = member) -> Expression:
            return call("total", call("*", member, added(terms)))

        is_wet = over_tier([call("not", dry(stage)) for stage in spare])
        stock, inflow = over_tier([*map(state, spare)]), over_tier([*spare.values()])
        ahead = _time_ahead(stock, inflow, left, wait)
        basis = {
            stage: call("where", is_wet, call("+", state(stage), call("*", ahead, more)), more)
            for stage, more in spare.items()
        }
        whole = over_tier([*basis.values()])
        taken = call("where", is_wet, left, call("min", left, whole))
        for stage, part in basis.items():
            speeds[stage].append(call("*", taken, call("per", call("*", member, part), whole)))
        left = call("-", left, taken)
    target, channels = int(plan.first_states[move.target]), []
    for stage, parts in speeds.items():
        channels.append(Channel(stage, target, added(parts), True, NONE, move.record, NONE))
        spare[stage] = call("max", call("-", spare[stage], channels[-1].rate), ZERO)
    return channels
