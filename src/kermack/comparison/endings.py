"""Whether epidemics are over when their runs end. If not, what seems averted may only be late."""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from kermack.errors import warn
from kermack.plan.infected import reach
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.plan.terms import Varies, varies
from kermack.readers.wording import listed
from kermack.results.readings import LATE
from kermack.results.result import BaseResult, ending_arrays, outcome_arrays

_NOTABLE_SHARE = 0.01  # of all infections, still to come
_STEADY = 0.1  # the most that a steady rate of infection changes between the last two spans
_STANDARD_ERRORS = 3
_TRACE = 1e-6  # of a person: less is the solver's rounding


class Ending(StrEnum):
    OVER = "over"
    RUNNING = "running"
    ENDEMIC = "endemic"  # it never ends, since people become susceptible again
    IMPORTED = "imported"  # it never ends, since cases keep coming from outside


def endings_of(result: BaseResult, inputs: Inputs, apart: bool = False) -> list[Ending]:
    """One for the result, or with `apart` one for each run, as for the points of a sweep."""
    outcomes, until = outcome_arrays(result), result.times[-1]
    columns = (*ending_arrays(result).values(), outcomes["infections"], outcomes["peak_time"])
    by_run = [values[:, None] if apart else values[None] for values in columns]
    late, earlier, left, total, peak_time = (values.mean(axis=1) for values in by_run)
    is_whole = by_run[0].dtype.kind == "i"
    # Whole people arrive at least as unevenly as a Poisson process's.
    variance = np.maximum((by_run[0] - by_run[1]).var(axis=1), (late + earlier) * is_whole)
    noise = _STANDARD_ERRORS * np.sqrt(variance / by_run[0].shape[1]) * is_whole + _TRACE
    grows = late > earlier + noise
    with np.errstate(all="ignore"):
        to_come = late * np.minimum(late / np.maximum(earlier - late, 0), 1 / LATE)
    goes_on = grows | (to_come > _NOTABLE_SHARE * total + noise)
    is_steady = abs(late - earlier) <= _STEADY * late + noise
    is_past_its_peak = peak_time < (1 - 2 * LATE) * until
    lasting = _why_it_lasts(inputs.plan)
    lasts = bool(lasting) & (is_steady | is_past_its_peak) & (goes_on | is_steady) & (late > _TRACE)
    running = goes_on | (_is_held_back(inputs, until, apart) & (left >= 1))
    kinds = [Ending.OVER, Ending.RUNNING, lasting or Ending.OVER]
    return [kinds[kind] for kind in np.where(lasts, 2, running).tolist()]


def _is_held_back(inputs: Inputs, until: float, apart: bool) -> np.ndarray:
    """Whether a cut in transmission ends too late for any rebound to show."""
    of_moves = {move.switch for move in inputs.plan.moves}
    cuts = [k for k in range(len(inputs.plan.switches)) if k not in of_moves]
    starts, ends = inputs.starts[:, cuts], inputs.ends[:, cuts]
    is_late = ((starts < until) & (ends > (1 - LATE) * until) & np.isfinite(ends)).any(axis=1)
    return np.asarray(is_late if apart else is_late.any())


def _why_it_lasts(plan: Plan) -> Ending | None:
    steps = {(t.source, branch.target) for t in plan.transitions for branch in t.branches}
    steps = {step for step in steps if step[1] != NONE}
    infections = [
        (t, branch.target)
        for t in plan.transitions
        for branch in t.branches
        if plan.records[branch.record].infects
    ]
    if any(t.source in reach([entry, NONE], steps) for t, entry in infections):
        return Ending.ENDEMIC
    unaided = any(t.contact == NONE and not varies(t.rate) & Varies.OTHERS for t, _ in infections)
    imports = any(measure.action == "imports" for measure in plan.measures)
    return Ending.IMPORTED if unaided or imports else None


def warn_of_running(results: Mapping[str, BaseResult], endings: Mapping[str, Ending]) -> None:
    if not (names := [name for name, ending in endings.items() if ending is Ending.RUNNING]):
        return
    result = results[names[0]]
    until = result.scenario.settings.given.get("until")
    when = f"{result.calendar.unit} {result.times[-1]:,g}"
    if result.calendar.start:
        when = str(result.calendar.dates(result.times[-1:])[0].astype("datetime64[D]"))
    warn(
        f"the epidemic has not ended by {when} under {listed(map(repr, names), 3)}, so what is "
        "averted by then may only be delayed",
        "give a later 'until' to see what is averted in the end",
        until.place if until else None,
    )
