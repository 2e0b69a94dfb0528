"""All that changes a network's run from outside: switches, moves, and rates that vary.

Engines propose events at each rate's ceiling and thin them to its present value. A ceiling is the
rate's base, plus a surplus while the rate is above that. Surpluses that follow the time or the
state are powers of two, so that they seldom change and paired scenarios mostly share them.
"""

import math

from kermack.engines.individual.network.moves import give_doses, make_move, next_dose
from kermack.engines.individual.network.state import NetworkState
from kermack.engines.individual.rates import (
    BASE,
    CEILING,
    NOW,
    bound_rates,
    evaluate_rates,
    matters,
)
from kermack.engines.individual.run import RUNNING, chatter, check_limits, fail, unwritten
from kermack.engines.runtime.moves import flows_vary
from kermack.engines.runtime.status import BAD_VALUE
from kermack.engines.runtime.switches import next_break, switching
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import floor, from_bits, just_after, to_bits
from kermack.plan.plan import NONE

_FINEST = 2.0**-30  # of a window
_EXPONENT = 0x7FF << 52


@inline
def _evaluate(state: NetworkState, again: bool) -> None:
    evaluate_rates(state, just_after(state.run.time))


_follow_clock, _settle = switching(_evaluate, make_move, chatter, unwritten)


@kernel
def apply_interventions(state: NetworkState) -> float:
    """Bring everything up to the run's time, and set the next alarm."""
    run, clock, interventions = state.run, state.clock, state.interventions
    give_doses(state)
    clock.applied, clock.watchful = run.time, clock.follows_state
    flipped = _follow_clock(state, 0, run.time, False)
    flipped |= _settle(state, run.time)
    state.stale |= flipped and state.neighbourhood.weigh != 0
    clock.watchful |= state.rates.excused
    _set_ceilings(state)
    alarm = min(next_break(interventions, 0, run.time), clock.window_end, next_dose(state))
    clock.alarm = _while_steady(state, alarm) if clock.follows_time else alarm
    check_limits(run)
    return 0.0


@inline
def _set_ceilings(state: NetworkState) -> None:
    rates, run, clock = state.rates, state.run, state.clock
    new_window = run.time >= clock.window_end
    if new_window:
        clock.window_end = (floor(run.time / clock.window) + 1.0) * clock.window
    if rates.timed:
        _bound_window(state)
    values, groups = rates.values, run.present.shape[1]
    for index in range(len(rates.varying)):
        row, most = rates.varying[index], 0.0
        if not row.is_rate:
            continue
        for group in range(groups):
            base, old = values[BASE, row.quantity, group], values[CEILING, row.quantity, group]
            need = (
                rates.high[row.register, group] if rates.timed else values[NOW, row.quantity, group]
            )
            need = need if base < need < math.inf else base
            if not row.loose:
                values[CEILING, row.quantity, group] = need
            elif need > old or (new_window and 4.0 * (need - base) < old - base):
                surplus = 2.0 * from_bits(to_bits(need - base) & _EXPONENT)
                values[CEILING, row.quantity, group] = max(base + surplus, need)
            state.stale |= values[CEILING, row.quantity, group] != old
            most = max(most, values[CEILING, row.quantity, group])
        values[CEILING, row.quantity, groups] = most


@routine
def _bound_window(state: NetworkState) -> None:
    """Shorten the window until every rate has a finite bound over it."""
    rates, run, clock = state.rates, state.run, state.clock
    while run.progress == RUNNING:
        bound_rates(state, clock.window_end)
        width, bounded = clock.window_end - run.time, True
        for index in range(len(rates.varying)):
            row = rates.varying[index]
            if not row.is_rate:
                continue
            for group in range(run.present.shape[1]):
                most = rates.high[row.register, group]
                if most < math.inf:
                    continue
                if not matters(run, row, group):
                    clock.watchful = True
                    continue
                bounded = False
                if width < _FINEST * clock.window:
                    fail(run, BAD_VALUE, row.quantity, group, most)
        if bounded:
            return
        clock.window_end = run.time + 0.5 * width


@routine
def _while_steady(state: NetworkState, alarm: float) -> float:
    """A time, up to `alarm`, before which time alone flips no switch and barely changes a flow."""
    rates, run, clock, pending = state.rates, state.run, state.clock, state.interventions.pending
    clock.stride = min(2.0 * clock.stride, clock.window)
    while True:
        end = min(alarm, run.time + clock.stride)
        bound_rates(state, end)
        may_flip = pending != NONE and rates.high[pending, 0] != 0.0
        is_open = may_flip or flows_vary(
            state.interventions, rates.low, rates.high, 0, end - run.time
        )
        if not is_open or clock.stride <= _FINEST * clock.window:
            return float(end)
        clock.stride *= 0.5
