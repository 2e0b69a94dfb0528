"""Flows and doses as channels that stop at an empty source.

A drained state has a `dry` flag, which the solver sets between steps while it is exactly empty. A
dry state gives up no more than flows into it, so the equations are continuous within a step.
"""

from dataclasses import replace

import numpy as np

from kermack.engines.compartment.rates import ONE, ZERO, Leaf, RateBuilder, state
from kermack.engines.compartment.system import expanded_channels
from kermack.engines.runtime.tables import amount_of
from kermack.plan.drains import upstream_first
from kermack.plan.maps import mapped
from kermack.plan.plan import NONE, Channel, Move
from kermack.plan.terms import Active, GroupValues, added
from kermack.scenario.expressions import Expression, call

_SHORT_WAIT = 1e-5  # of the whole run


def dry(index: int) -> Leaf:
    return Leaf("dry", index)


def drained_channels(rates: RateBuilder, until: float) -> tuple[list[Channel], list[int]]:
    """The channels, the doses and those who come from other groups; and the states drained."""
    channels, drains = expanded_channels(rates), upstream_first(rates.plan)
    drained = sorted({each.source for _, exits in drains for each in exits})
    # What enters each of them and has not been taken, so far as that is known.
    sure = [each for each in channels if not (each.is_flow and each.source != NONE)]
    spare = {s: added([_arrivals(each) for each in sure if each.target == s]) for s in drained}
    for move, exits in drains:
        if move:
            channels += (made := _doses(rates, move, spare, _SHORT_WAIT * until))
        else:
            made = _limit_flows(channels, exits[0].source, spare)
        for each in (each for each in made if each.target in spare):
            spare[each.target] = call("+", spare[each.target], _arrivals(each))
    # Those who change group leave the system, and as many enter it elsewhere.
    away = [each for each in channels if each.into]
    channels = [replace(each, target=NONE, into=None) if each.into else each for each in channels]
    for target in sorted({each.target for each in away}):
        flow = added([_arrivals(each) for each in away if each.target == target])
        channels.append(Channel(NONE, target, flow, True, NONE, NONE, NONE))
    return channels, drained


def _arrivals(channel: Channel) -> Expression:
    flux, source = channel.rate, state(channel.source)
    if not channel.is_flow:
        flux = call("where", source, call("*", flux, source), ZERO)
    return mapped(flux, channel.into)


def _limit_flows(
    channels: list[Channel], source: int, spare: dict[int, Expression]
) -> list[Channel]:
    """Limit the flows out of one state, in place. They share its inflow, and leave `spare`."""
    flows = [
        k for k, channel in enumerate(channels) if channel.is_flow and channel.source == source
    ]
    demand, inflow = added([channels[k].rate for k in flows]), spare[source]
    share = call("where", call("<=", demand, inflow), ONE, call("per", inflow, demand))
    for k in flows:
        passed_on = call("where", inflow, call("*", channels[k].rate, share), ZERO)
        speed = call("where", dry(source), passed_on, channels[k].rate)
        channels[k] = replace(channels[k], rate=speed)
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
    plan = rates.plan
    left = call("where", Active(move.switch), rates.guarded(amount_of(move)), ZERO)
    exits = plan.channels_of(move)
    speeds: dict[int, list[Expression]] = {each.source: [] for each in exits}
    for tier in move.tiers:
        member = GroupValues(np.isin(np.arange(plan.group_count), tier) * 1.0)

        def over_tier(terms: list[Expression], member: Expression = member) -> Expression:
            return call("total", call("*", member, added(terms)))

        is_wet = over_tier([call("not", dry(stage)) for stage in speeds])
        stock, inflow = over_tier([*map(state, speeds)]), over_tier([spare[s] for s in speeds])
        ahead = _time_ahead(stock, inflow, left, wait)
        basis = {
            stage: call("where", is_wet, call("+", state(stage), call("*", ahead, more)), more)
            for stage, more in spare.items()
            if stage in speeds
        }
        whole = over_tier([*basis.values()])
        taken = call("where", is_wet, left, call("min", left, whole))
        for stage, part in basis.items():
            speeds[stage].append(call("*", taken, call("per", call("*", member, part), whole)))
        left = call("-", left, taken)
    channels = [replace(each, rate=added(speeds[each.source])) for each in exits]
    for each in channels:
        spare[each.source] = call("max", call("-", spare[each.source], each.rate), ZERO)
    return channels
