"""The run in progress, in every individual engine: its clock, counts, output and log."""

from typing import Any

import numpy as np

from kermack.engines.counters import CARRIED
from kermack.engines.cutoff import Cutoff, past_cutoff
from kermack.engines.runtime.status import CHATTER, TOO_MANY_EVENTS, record_fault
from kermack.engines.runtime.switches import after_switches, begin_run
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, is_set, routine
from kermack.jit.references import value_of
from kermack.jit.structs import Row, Struct, row_type
from kermack.sampling.streams import Key

RUNNING, FINISHED, FAILED, CANCELLED, NO_ROOM, LOG_FULL, WAITING = range(7)
# Tags that keep apart the draws made under one run's key: `derive(key, STEPPING)`.
PAIRING, PLACING, CHOOSING, VISITING, POOLING, STEPPING = range(-6, 0)
EVENT = row_type(i8="run", f8="time", i4="person record source layer")

Stop = tuple[int, int, int, int, int]  # what a kernel returns: see `stop_of`


class Run(Struct):
    counts: np.ndarray  # the batch's; an entry still to come holds changes booked ahead
    flows: np.ndarray
    times: np.ndarray
    numbers: np.ndarray  # of the batch's runs
    keys: np.ndarray
    initial: np.ndarray  # [run or 1, compartment, group]
    inside: np.ndarray  # bool by compartment
    present: np.ndarray  # [compartment, group], with a last row for those gone or unborn
    available: np.ndarray  # likewise, those whom the move in hand could take
    cancel: np.ndarray
    cutoff: Cutoff
    log: np.ndarray  # EVENT; empty if none are kept
    faults: np.ndarray  # FAULT by run
    counters: np.ndarray  # as in Interventions
    counted: np.ndarray
    most_events: int
    stops_at_fault: bool
    keeps_state: bool  # then each call of the kernel makes one run, and leaves its people in place
    is_alone: bool  # likewise, since each has a graph of its own
    is_resumed: bool  # its people are in place, and the first output is not written
    position: int = 0  # of the run, in the batch
    reported: int = 0  # how many of its outputs the cutoff has seen
    logged: int = 0  # the events of finished runs
    noted: int = 0  # and of this one too; it counts on past the end of the log
    row: int = 0  # of the inputs
    key: Key = np.uint64(0)
    output: int = 0  # the next output time's index
    events: int = 0
    moves: int = 0  # how many have been made, which tells one from another
    progress: int = WAITING
    time: float = 0.0


@routine
def next_run(run: Run, interventions: Interventions) -> bool:
    """End the run in hand, if there is one, and start the next. False if the kernel must return."""
    if run.progress != WAITING and not _end_run(run):
        return False
    run.row, run.key = min(run.position, len(interventions.slots) - 1), run.keys[run.position]
    run.output, run.events, run.progress, run.time = int(run.is_resumed), 0, RUNNING, run.times[0]
    begin_run(interventions, 0, run.position, run.row, run.key)
    initial = run.initial[min(run.position, len(run.initial) - 1)]
    for group in range(initial.shape[1]):
        for compartment in range(len(initial)):
            run.present[compartment, group] = initial[compartment, group]
    return True


@inline
def _end_run(run: Run) -> bool:
    """Whether to go on to the next run."""
    if run.progress == FINISHED and run.noted > len(run.log):
        run.progress = LOG_FULL
    if run.progress == FAILED:
        run.noted = run.logged
    elif run.progress != FINISHED:
        return False
    run.position, run.reported, run.logged = run.position + 1, 0, run.noted
    is_stopped = run.keeps_state or run.is_alone or (run.progress == FAILED and run.stops_at_fault)
    return run.position < len(run.numbers) and not is_stopped


@inline
def stop_of(run: Run) -> Stop:
    return run.progress, run.position, run.reported, run.logged, run.noted


@inline
def count_move(run: Run, source: int, target: int, record: int, group: int) -> None:
    run.present[source, group] -= 1
    run.present[target, group] += 1
    run.flows[run.position, run.output, record, group] += 1
    run.events += 1


@inline
def log_move(run: Run, person: int, record: int, source: int, layer: int) -> None:
    if run.noted < len(run.log):
        event = run.log[run.noted]
        event.run, event.time, event.person = run.numbers[run.position], run.time, person
        event.record, event.source, event.layer = record, source, layer
    run.noted += len(run.log) > 0


@inline
def log_placing(run: Run, person: int, compartment: int) -> None:
    """A negative `record` says where someone starts, if that is not the default."""
    log_move(run, person, -1 - compartment, -1, -1)


@routine
def write_leaves(run: Run, interventions: Interventions, time: float) -> None:
    """Bring the time, N and the counts up to date in the registers, as `first_leaves` has them."""
    registers, stride = interventions.registers, interventions.stride
    size = after_switches(interventions)
    for group in range(run.present.shape[1]):
        for column in range(group * stride, (group + 1) * stride):
            people = 0
            for compartment in range(len(run.inside)):
                registers[size + 1 + compartment, column] = run.present[compartment, group]
                people += run.present[compartment, group] * run.inside[compartment]
            registers[0, column], registers[size, column] = time, people


@inline
def check_limits(run: Run) -> None:
    if is_set(run.cancel):
        run.progress = CANCELLED
    elif run.events > run.most_events:
        fail(run, TOO_MANY_EVENTS, 0, 0, 0.0)


@routine
def fail(run: Run, status: int, culprit: int, group: int, value: float) -> None:
    if run.progress == RUNNING:
        run.progress = FAILED
        record_fault(run.faults, run.position, status, run.time, culprit, group, value)


@inline
def _moves_of(run: Run, record: int) -> float:
    moves = 0.0
    for group in range(run.flows.shape[3]):
        moves += run.flows[run.position, run.output, record, group]
    return moves


@inline
def unwritten(state: Any, lane: int, counter: Row) -> float:
    """For `runtime.switches`."""
    return _moves_of(state.run, counter.column)


@routine
def write_output(run: Run) -> None:
    check_limits(run)
    if run.progress != RUNNING:
        return
    position, index, counts, flows = run.position, run.output, run.counts, run.flows
    for group in range(counts.shape[3]):
        for compartment in range(counts.shape[2]):
            run.present[compartment, group] += counts[position, index, compartment, group]
            counts[position, index, compartment, group] = run.present[compartment, group]
        if index == 0:  # the moves that make up the state at time 0 are no flows
            for record in range(flows.shape[2]):
                flows[position, 0, record, group] = 0
    for counter in range(len(run.counters)):
        if not run.counters[counter].is_tally:
            run.counted[position, counter, CARRIED] += _moves_of(run, run.counters[counter].column)
    run.output += 1
    if run.output == len(run.times):
        run.progress = FINISHED
    if run.cutoff.enabled and index >= run.reported:
        run.reported = index + 1
        if past_cutoff(value_of(run.cutoff), position, index, counts, flows):
            run.progress = FINISHED


@inline
def chatter(state: Any, lane: int, switch: int) -> None:
    """For `runtime.switches`, in any engine whose state has a `run`."""
    fail(state.run, CHATTER, switch, 0, 0.0)
