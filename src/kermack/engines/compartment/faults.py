"""A kernel's status, in words."""

import numpy as np

from kermack.engines.compartment import work as statuses
from kermack.engines.compartment.rates import ROUNDING
from kermack.engines.compartment.system import STATES, System
from kermack.engines.compartment.work import Work
from kermack.errors import ScenarioError
from kermack.plan.plan import Plan

_HUGE = 1e100
_JUST_NEGATIVE = 1e3  # times the allowance for rounding: a solver has crept up to the crossing


def check(system: System, work: Work, status: int, lane: int, time: float) -> None:
    """Raise the error for a status. The registers are as the kernel left them."""
    if status == statuses.DONE:
        return
    plan = system.plan
    cells = work.registers[:, lane : plan.group_count * work.lanes : work.lanes]
    time = round(time, 200)  # the instant just after 0 is 0
    when, model = f"at time {time:.6g}", plan.scenario.model.place
    if status == statuses.CHATTER:
        raise _chatter(system, when)
    if status == statuses.NEGATIVE:
        raise _step_too_long(system, cells, when)
    if status == statuses.TOO_MANY_EVENTS:
        raise too_many_events(plan, time, "has had")
    is_huge = not cells[STATES : STATES + len(plan.states)].max() < _HUGE
    if status == statuses.STALLED and not is_huge:
        raise ScenarioError(
            f"the solver can barely advance {when}: a rate jumps back and forth as the state "
            "crosses a threshold, or changes far too fast",
            "make the rate smooth, use 'when' and 'lift' with a gap between them, or use the "
            "engine 'euler'",
            model,
        )
    if status == statuses.BAD_RATE and not is_huge:
        _raise_bad_value(system, cells, time)
    raise ScenarioError(
        f"the counts have grown too large for {plan.engine!r} to hold {when}",
        "lower 'until', or limit the growth",
        model,
    )


def too_many_events(plan: Plan, time: float, verb: str) -> ScenarioError:
    return ScenarioError(
        f"a run {verb} over {plan.settings.max_events:,} events by time {time:.6g}",
        "use the engine 'binomial' or 'ode' for so many people, or raise simulation.max_events",
        plan.scenario.section("simulation").place,
    )


def _shown(value: float) -> str:
    return "NaN" if np.isnan(value) else f"negative ({value:.6g})" if value < 0 else "infinite"


def _raise_bad_value(system: System, cells: np.ndarray, time: float) -> None:
    plan, streams = system.plan, system.tables.streams
    speeds, lowest = cells[streams["speed"]], streams["lowest"][:, None]
    is_bad = ~((speeds >= lowest) & (speeds < np.inf)) & (cells[streams["gate"]] > 0)
    rates = cells[system.rates]
    for index, group in np.argwhere(is_bad[: len(rates)] & ~((rates >= 0) & (rates < np.inf))):
        rate = rates[index, group]
        error = plan.bad_rate(plan.channels[index].transition, time, rate, group)
        has_crept = speeds[index, group] > _JUST_NEGATIVE * lowest[index, 0]
        raise _as_crossing(error, rate) if has_crept else error
    for register, guard in system.guards.items():
        values = cells[register]
        for group in np.flatnonzero(~((values >= -ROUNDING) & (values < np.inf))):
            value, cause = values[group], guard.cause.replace("{}", _shown(values[group]))
            where = (
                f" in group {plan.population.groups[group]!r}" if np.any(values != value) else ""
            )
            where = where if len(values) > 1 else ""
            error = ScenarioError(f"{cause} at time {time:.6g}{where}", guard.remedy, guard.place)
            raise _as_crossing(error, value) if value > -_JUST_NEGATIVE * ROUNDING else error


def _as_crossing(error: ScenarioError, value: float) -> ScenarioError:
    cause = error.cause.replace(f"is {_shown(value)}", "turns negative")
    return ScenarioError(cause, error.remedy, error.place)


def _chatter(system: System, when: str) -> ScenarioError:
    repeating = [switch for switch in system.plan.switches if switch.lift is not None]
    return ScenarioError(
        f"an intervention switches on and off without end {when}",
        "leave a wider gap between 'when' and 'lift', as in when: I > 100 and lift: I < 90",
        repeating[0].place
        if len(repeating) == 1
        else system.plan.scenario.section("interventions").place,
    )


def _step_too_long(system: System, cells: np.ndarray, when: str) -> ScenarioError:
    plan, streams = system.plan, system.tables.streams
    hazards = np.zeros((len(plan.states), plan.group_count))
    for stream in streams[streams["factor"] >= STATES]:
        hazards[stream["source"] - STATES] += np.nan_to_num(cells[stream["speed"]])
    people = cells[STATES : STATES + len(plan.states)]
    state, group = np.unravel_index(np.argmax(hazards * (people != 0)), hazards.shape)
    name, hazard = plan.compartments[plan.states[state]], hazards[state, group]
    given = plan.settings.given
    place = given["dt"].place if "dt" in given else plan.scenario.section("simulation").place
    effect = "a step would make its count negative"
    if plan.engine == "binomial":
        effect = "with 'probability: linear' the chance of leaving in one step is over 1"
    return ScenarioError(
        f"people leave {name!r} at the rate {hazard:.6g} {when}, so {effect}",
        f"set 'dt' well below {1 / hazard:.3g}, or use the engine 'ode'",
        place,
    )
