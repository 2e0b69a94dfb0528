"""A step: acts, then other transitions, departures and arrivals, all at its opening rates."""

import math

import numpy as np

from kermack.engines.individual.branches import END
from kermack.engines.individual.icm.acts import MOST_CHANCE, draw_binomial, draw_poisson, make_acts
from kermack.engines.individual.icm.interventions import follow_clock, give_doses, settle
from kermack.engines.individual.icm.state import (
    IcmState,
    apply_pending,
    arrive,
    defer,
    exponential_hazard,
    next_key,
    pick_distinct,
    seat_everyone,
)
from kermack.engines.individual.rates import NOW, begin_rates, draw_ageing, evaluate_rates
from kermack.engines.individual.run import (
    NO_ROOM,
    RUNNING,
    STEPPING,
    Stop,
    check_limits,
    fail,
    next_run,
    stop_of,
    write_output,
)
from kermack.engines.individual.transitions import FLOW, HAZARD
from kermack.engines.runtime.status import ENDLESS, OVER_ONE_A_STEP
from kermack.engines.runtime.switches import NEARLY, on_breaks
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import refer_forward
from kermack.sampling.streams import derive, uniform

_MOST_INSTANT_ROUNDS = 10_000


@kernel
def run_steps(given: IcmState) -> Stop:
    state: IcmState = refer_forward(given)
    run, interventions = state.run, state.interventions
    while next_run(run, interventions):
        begin_rates(state.rates, run)
        evaluate_rates(state, run.time)
        stream = derive(run.key, STEPPING)
        state.step, state.key, state.draws = int(run.time / state.dt + NEARLY), derive(stream, 0), 0
        seat_everyone(state)
        while run.progress == RUNNING:
            state.now = on_breaks(interventions, 0, run.time, state.dt)
            follow_clock(state, 0, state.now, False)
            settle(state, state.now)
            end = np.rint((state.step + 1) * state.dt * state.digits) / state.digits
            while run.progress == RUNNING and run.times[run.output] < end - NEARLY * state.dt:
                if follow_clock(state, 0, run.times[run.output] + NEARLY * state.dt, True):
                    settle(state, state.now)
                write_output(run)
            if run.progress == RUNNING:
                run.time, state.key, state.draws = end, derive(stream, state.step + 1), 0
                _step(state)
                check_limits(run)
    return stop_of(run)


@inline
def _step(state: IcmState) -> None:
    _count_heads(state, state.run.inside, state.sizes)
    for group in range(state.homes, len(state.sizes)):
        state.sizes[group % state.homes] += state.sizes[group]
    for group in range(state.homes, len(state.sizes)):
        state.sizes[group] = state.sizes[group % state.homes]
    _end_instant_durations(state)
    _draw_exponential_ends(state)
    state.step += 1
    _count_heads(state, state.meets, state.meeting)
    make_acts(state)
    apply_pending(state)
    _take_exits(state, False)
    _end_durations(state)
    _end_instant_durations(state)
    _take_exits(state, True)
    while len(state.crowd.lives) and state.run.progress == RUNNING and _grow_older(state):
        apply_pending(state)
    _add_arrivals(state)
    give_doses(state, 0, state.dt)
    _end_instant_durations(state)


@routine
def _count_heads(state: IcmState, counted: np.ndarray, heads: np.ndarray) -> None:
    for group in range(len(heads)):
        heads[group] = 0.0
        for compartment in range(len(counted)):
            heads[group] += state.run.present[compartment, group] * counted[compartment]


@inline
def _draw_exponential_ends(state: IcmState) -> None:
    for compartment in range(state.rates.model.gone):
        for group in range(len(state.sizes)):
            hazard = exponential_hazard(state, compartment, group, 0.0)[0]
            if not hazard:
                continue
            present = state.run.present[compartment, group]
            for taken in range(draw_binomial(state, float(present), -math.expm1(-hazard))):
                held = state.crowd.slots[pick_distinct(state, group, compartment, taken)]
                share = uniform(next_key(state), 0)
                held.due = state.step + 1
                held.ending = exponential_hazard(state, compartment, group, share)[1]


@routine
def _end_durations(state: IcmState) -> int:
    """Returns a compartment in which one has ended."""
    crowd, last, state.has_instant = state.crowd, 0, False
    for compartment in range(state.rates.model.gone):
        if not state.compartments[compartment].has_duration:
            continue
        for group in range(len(state.sizes)):
            for position in range(
                crowd.bounds[group, compartment], crowd.bounds[group, compartment + 1]
            ):
                held = crowd.slots[crowd.order[position]]
                if held.due <= state.step:
                    defer(state, crowd.order[position], group, held.ending, -1, -1)
                    last = compartment
    apply_pending(state)
    return last


@routine
def _end_instant_durations(state: IcmState) -> None:
    """Those of no steps at all, which must see no acts and show in no output."""
    rounds = 0
    while state.has_instant and state.run.progress == RUNNING:
        compartment, rounds = _end_durations(state), rounds + 1
        if rounds > _MOST_INSTANT_ROUNDS:
            fail(state.run, ENDLESS, compartment, 0, 0.0)


@routine
def _take_exits(state: IcmState, departures: bool) -> None:
    if state.run.progress != NO_ROOM:
        for group in range(len(state.sizes)):
            for source in range(state.rates.model.gone):
                _draw_exits(state, group, source, departures)
    apply_pending(state)


@inline
def _draw_exits(state: IcmState, group: int, source: int, departures: bool) -> None:
    """The exits of one compartment exclude each other, so their chances add up."""
    stay, taken, spent = state.compartments[source], 0, 0.0
    for kind in (HAZARD, FLOW):
        for index in range(stay.first_exit, stay.end_rate):
            transition = state.rates.model.transitions[index]
            is_due = transition.kind == kind and transition.departs == departures
            if not is_due or transition.is_exponential:
                continue
            left = state.run.present[source, group] - taken
            amount = state.rates.values[NOW, transition.first, group] * state.dt
            if kind == FLOW:
                count = min(left, draw_poisson(state, amount))
            else:
                count = draw_binomial(state, float(left), amount / max(1.0 - spent, 1e-300))
                spent += amount
                if spent > MOST_CHANCE and state.run.present[source, group]:
                    fail(state.run, OVER_ONE_A_STEP, transition.first, group, spent)
            for _ in range(count):
                defer(state, pick_distinct(state, group, source, taken), group, index, -1, -1)
                taken += 1


@routine
def _grow_older(state: IcmState) -> bool:
    """Whether anyone has outgrown their band."""
    crowd, now = state.crowd, state.run.time + NEARLY * state.dt
    for group in range(len(state.sizes)):
        latest = now - state.destinations.ages[group, END]
        for source in range(state.rates.model.gone):
            first, end = state.compartments[source].end_rate, state.compartments[source].end_ageing
            if first == end or latest == -math.inf:
                continue
            for slot in crowd.order[crowd.bounds[group, source] : crowd.bounds[group, source + 1]]:
                if crowd.lives[slot].born <= latest:
                    ageing = draw_ageing(state.rates, next_key(state), first, end, group)
                    defer(state, slot, group, ageing, -1, -1)
    return state.waiting > 0


@inline
def _add_arrivals(state: IcmState) -> None:
    model, unborn = state.rates.model, state.compartments[state.rates.model.gone]
    for index in range(unborn.first_exit, unborn.end_exit):
        for group in range(len(state.sizes)):
            mean = state.rates.values[NOW, model.transitions[index].first, group] * state.dt
            size = state.sizes[group]
            if state.per_head[index] and 0.0 < mean <= size:
                count = draw_binomial(state, size, mean / size)
            else:
                count = draw_poisson(state, mean)
            for _ in range(count):
                if state.run.progress != RUNNING or not arrive(state, group, index):
                    return
