"""The course of a batch of runs: the clock, the counts, the output and the log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.engines.cutoff import Cutoff, past_cutoff
from kermack.engines.individual.log import Log, event_columns, note, open_log
from kermack.engines.individual.rules import Tables
from kermack.engines.protocol import Batch, Report
from kermack.errors import ScenarioError
from kermack.jit.compiling import inline, is_set, routine
from kermack.jit.references import Ref, value_of

RUNNING, FINISHED, CANCELLED, NO_ROOM, LOG_FULL, BAD_VALUE, OVER_ONE, TOO_MANY, CHATTERING = range(
    9
)
_FIRST_LOG = 1 << 16


class Course(NamedTuple):
    counts: np.ndarray  # the batch's; an entry still to come holds changes booked ahead
    flows: np.ndarray
    times: np.ndarray
    runs: np.ndarray
    keys: np.ndarray
    initial: np.ndarray  # [row, compartment, group]
    present: np.ndarray  # [compartment, group], with a last row for those gone or unborn
    cancel: np.ndarray
    cutoff: Cutoff
    log: Log
    fault: np.ndarray  # the row or switch, the group, the time and the value
    most_events: int
    position: int = 0  # of the run, in the batch
    reported: int = 0  # how many of its outputs the cutoff has seen
    logged: int = 0  # the events of finished runs
    row: int = 0  # of the inputs
    output: int = 0  # the next output time's index
    events: int = 0
    status: int = RUNNING
    time: float = 0.0


@routine
def begin_run(course: Ref) -> None:
    course.row = min(course.position, len(course.initial) - 1)
    course.output, course.events, course.status, course.time = 0, 0, RUNNING, 0.0
    for compartment in range(course.initial.shape[1]):
        for group in range(course.initial.shape[2]):
            course.present[compartment, group] = course.initial[course.row, compartment, group]


@inline
def end_run(course: Ref) -> bool:
    """Whether to go on to the next run."""
    if course.status == FINISHED and course.log.used[0] > len(course.log.events):
        course.status = LOG_FULL
    if course.status != FINISHED:
        return False
    course.position, course.reported, course.logged = course.position + 1, 0, course.log.used[0]
    return bool(course.position < len(course.runs))


@inline
def count_move(course: Ref, source: int, target: int, record: int, group: int) -> None:
    course.present[source, group] -= 1
    course.present[target, group] += 1
    course.flows[course.position, course.output, record, group] += 1
    course.events += 1


@inline
def log_move(course: Ref, person: int, record: int, source: int, layer: int) -> None:
    note(course.log, course.runs[course.position], course.time, person, record, source, layer)


@inline
def check_limits(course: Ref) -> None:
    if is_set(course.cancel):
        course.status = CANCELLED
    elif course.events > course.most_events:
        fail(course, TOO_MANY, 0, 0, 0.0)


@inline
def fail(course: Ref, status: int, culprit: int, group: int, value: float) -> None:
    if course.status == RUNNING:
        course.status, fault = status, course.fault
        fault[0], fault[1], fault[2], fault[3] = culprit, group, course.time, value


@routine
def write_output(course: Ref) -> None:
    check_limits(course)
    if course.status != RUNNING:
        return
    run, index, counts, flows = course.position, course.output, course.counts, course.flows
    for group in range(counts.shape[3]):
        for compartment in range(counts.shape[2]):
            course.present[compartment, group] += counts[run, index, compartment, group]
            counts[run, index, compartment, group] = course.present[compartment, group]
        for record in range(flows.shape[2] if index == 0 else 0):
            flows[run, 0, record, group] = 0
    course.output += 1
    if course.output == len(course.times):
        course.status = FINISHED
    if course.cutoff.enabled and index >= course.reported:
        course.reported = index + 1
        if past_cutoff(value_of(course.cutoff), run, index, counts, flows):
            course.status = FINISHED


def run_batch(
    tables: Tables,
    batch: Batch,
    run_from: Callable[[Course], tuple[int, int, int, int]],
    make_room: Callable[[], None],
) -> Report | None:
    """Call an engine's kernel until the batch is done.

    The kernel returns its course's `status`, `position`, `reported` and `logged`. A run that
    outgrows its arrays is made again in larger ones, which its keyed draws make the same run.
    """
    course, parts = _open_course(tables, batch), []
    while course.position < len(batch.runs):
        status, position, reported, logged = run_from(course)
        log = course.log
        parts.append(log.events[:logged])
        if status in (FINISHED, CANCELLED):
            break
        if status not in (NO_ROOM, LOG_FULL):
            raise _error(tables, status, course.fault)
        if status == NO_ROOM:
            make_room()
        batch.counts[position], batch.flows[position] = 0, 0
        room = 4 * int(log.used[0]) if status == LOG_FULL else len(log.events)
        course = course._replace(position=position, reported=reported, log=open_log(room))
    if not tables.plan.settings.events:
        return None
    return Report(
        np.zeros(len(batch.runs), int), events=event_columns(parts or [course.log.events[:0]])
    )


def _open_course(tables: Tables, batch: Batch) -> Course:
    plan, initial = tables.plan, batch.inputs.whole_initial
    return Course(
        batch.counts,
        batch.flows,
        np.require(plan.times, float, ["C", "W"]),
        np.require(batch.runs, np.int64, ["C", "W"]),
        batch.keys,
        np.ascontiguousarray(initial),
        np.zeros((initial.shape[1] + 1, initial.shape[2]), np.int64),
        batch.cancel,
        batch.cutoff,
        open_log(_FIRST_LOG if plan.settings.events else 0),
        np.zeros(4),
        plan.settings.max_events,
    )


def _in_group(tables: Tables, group: int) -> str:
    groups = tables.plan.population.groups
    return f" in group {groups[group]!r}" if len(groups) > 1 else ""


def over_one(tables: Tables, row: int, group: int, value: float, when: str = "") -> ScenarioError:
    """The error for a rate that `icm` reads as a probability, with those that compete with it."""
    name, where = tables.rows[row].name, _in_group(tables, group)
    if row in tables.rules.channels["rate"]:
        unit, remedy = "an act", "lower it and raise population.contacts to match"
    else:
        unit, remedy = "a step", "shorten 'dt'"
    return ScenarioError(
        f"{name} gives a probability of {value:.6g} {unit}{when}{where}, which is over 1",
        f"{remedy}, or use the engine 'gillespie'",
        tables.rows[row].place,
    )


def _error(tables: Tables, status: int, fault: np.ndarray) -> ScenarioError:
    plan, culprit, group, time, value = tables.plan, int(fault[0]), int(fault[1]), *fault[2:]
    if status == TOO_MANY:
        return ScenarioError(
            f"a run passed {plan.settings.max_events:,} events by time {time:.6g}",
            "raise simulation.max_events, or lower the rates",
            plan.scenario.section("simulation").place,
        )
    if status == CHATTERING:
        return ScenarioError(
            f"this intervention turns itself on and off without end at time {time:.6g}",
            "leave a gap between 'when' and 'lift'",
            plan.switches[culprit].place,
        )
    if status == OVER_ONE:
        return over_one(tables, culprit, group, value, f" at time {time:.6g}")
    row, where = tables.rows[culprit], _in_group(tables, group)
    shown = "NaN" if np.isnan(value) else f"negative ({value:.6g})" if value < 0 else "infinite"
    remedy = "keep it finite and at least 0, with max(0, ...) for example"
    if "branch" in row.name:
        remedy += ", and keep the branch probabilities summing to 1"
    return ScenarioError(f"{row.name} is {shown} at time {time:.6g}{where}", remedy, row.place)
