"""The kernel: a batch of runs, each a day at a time."""

from kermack.engines.cutoff import Cutoff, past_cutoff
from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.outside import admit, arrive, blank, import_cases
from kermack.engines.individual.agents.sets import list_members
from kermack.engines.individual.agents.spread import expose, open_layers
from kermack.engines.individual.agents.stays import NOBODY, begin, settle
from kermack.engines.individual.agents.values import fail, forget_bounds, overall, refresh
from kermack.engines.individual.log import note, placed_in
from kermack.engines.individual.placing import place
from kermack.engines.individual.switches import after_conditions, in_window
from kermack.jit.compiling import is_set, kernel, routine
from kermack.jit.references import Ref, call_at, refer_forward

_SLACK = 1e-9  # of a step, so that rounding cannot put off a switch


@kernel
def run_batch(world: at.World, cutoff: Cutoff, first: int) -> tuple[int, int, float, int, int]:
    """Make the runs from `first` on. Returns the run that stopped, its fault, the value at fault,
    and the cell and the step in which it arose."""
    w = refer_forward(world)
    for run in range(first, len(w.job.keys)):
        w.run, w.row, w.key = run, run if len(w.job.slots) > 1 else 0, w.job.keys[run]
        _clear(w)
        _populate(w)
        while w.fault == at.FINE and w.slot < len(w.course.output_steps):
            _start_day(w)
            while w.slot < len(w.course.output_steps) and w.course.output_steps[w.slot] == w.step:
                _record(w)
                if cutoff.enabled and past_cutoff(cutoff, run, w.slot, w.job.counts, w.job.flows):
                    w.slot = len(w.course.output_steps)
                w.slot += 1
            if w.slot < len(w.course.output_steps):
                _finish_day(w)
        if w.fault == at.FINE and w.job.log.used[0] > len(w.job.log.events):  # a last day's move
            fail(w, at.NO_ROOM, 0.0, 0)
        if w.fault != at.FINE:
            return run, w.fault, w.fault_value, w.fault_cell, w.fault_step
        _count_unfinished(w)
    return len(w.job.keys), w.fault, 0.0, 0, 0


@routine
def _clear(w: Ref) -> None:
    s, numbers, graph = w.state, w.course.numbers, w.course.contacts.graph
    offsets = graph.roster.offsets
    w.step, w.slot, w.size = 0, 0, graph.adjacency.size
    forget_bounds(w)
    for person in range(w.size):
        blank(w, person, numbers.first_cells[person] if len(numbers.first_cells) else 0)
        s.compartment[person] = w.course.start.default
    for step in range(len(s.due)):
        s.due[step], s.cleaning[step, 0], s.cleaning[step, 1] = NOBODY, 0, 0
    for which in range(len(s.sets)):
        for word in range(s.sets.shape[1]):
            s.sets[which, word] = 0
    for switch in range(len(s.on)):
        s.on[switch] = switch == len(s.on) - 1
    for move in range(len(s.owed)):
        s.owed[move], s.searches[move, 0], s.searches[move, 1] = 0.0, 0, 0
    for group in range(len(s.group_sizes)):
        s.group_sizes[group] = offsets[group + 1] - offsets[group]
        for compartment in range(len(s.counts) - 1):
            s.counts[compartment, group] = w.job.initial[w.row, compartment, group]
    for pair in range(len(numbers.slots)):
        register, slot = numbers.slots[pair, 0], numbers.slots[pair, 1]
        for cell in range(len(numbers.cell_groups)):
            s.registers[register, cell] = w.job.slots[w.row, slot, numbers.cell_groups[cell]]
    refresh(w)


@routine
def _populate(w: Ref) -> None:
    s, model, default = w.state, w.course.model, w.course.start.default
    nowhere, listed = len(s.counts) - 1, s.listed
    placed = place(
        w.key,
        w.course.start,
        w.course.contacts.graph.roster,
        w.job.initial[w.row],
        s.compartment,
        listed,
    )
    for person in listed[:placed]:
        _note_start(w, person)
    usual = model.compartments[default]
    is_idle = not (usual.active or usual.infected or usual.timed >= 0)
    for profile in range(len(model.during)):
        is_idle &= not model.during[profile, default]
    if is_idle and usual.first_exit == usual.end_exit:
        for position in range(placed):
            begin(w, listed[position], nowhere)
    else:
        for person in range(w.size):
            begin(w, person, nowhere)
    for compartment in range(nowhere):
        for group in range(0 if model.compartments[compartment].present else len(s.group_sizes)):
            for _ in range(w.job.initial[w.row, compartment, group]):
                person = admit(w, group)
                if person < 0:
                    return
                s.compartment[person] = compartment
                _note_start(w, person)
                begin(w, person, nowhere)


@routine
def _note_start(w: Ref, person: int) -> None:
    record = placed_in(w.state.compartment[person])
    note(w.job.log, w.job.runs[w.run], 0.0, person, record, NOBODY, NOBODY)


@routine
def _throw_switches(w: Ref) -> bool:
    s, changed = w.state, False
    time = (w.step + _SLACK) * w.course.dt
    for index in range(len(s.on) - 1):
        switch = w.course.model.switches[index]
        if switch.when < 0:
            on = in_window(time, w.job.starts[w.row, index], w.job.ends[w.row, index])
        else:
            when, lift = overall(w, switch.when) != 0.0, overall(w, switch.lift) != 0.0
            on = after_conditions(s.on[index], when, lift)
        if on and not s.on[index]:
            s.progress[index].since, s.progress[index].done = w.step, 0
        changed |= on != s.on[index]
        s.on[index] = on
    return changed


@routine
def _start_day(w: Ref) -> None:
    """Everything that the day's output shows: switches, moves, tests and what they lead to."""
    s, moves = w.state, w.course.model.moves
    if _throw_switches(w):
        forget_bounds(w)
        refresh(w)
    for index in range(len(moves)):
        switch = moves[index].switch
        if moves[index].kind != at.FLOW and s.on[switch] and s.progress[switch].since == w.step:
            call_at(w.parts.make_move, (w, index))
            refresh(w)
    open_layers(w)
    w.active = list_members(w, at.ACTIVE, s.active)
    if w.course.rules.confines:
        call_at(w.parts.test_and_confine, (w,))


@routine
def _finish_day(w: Ref) -> None:
    s, measures, moves = w.state, w.course.rules.measures, w.course.model.moves
    if settle(w):  # stays of no length, begun by placing or moving people
        refresh(w)
        w.active = list_members(w, at.ACTIVE, s.active)
    for index in range(len(measures)):
        if measures[index].kind == at.IMPORTS and s.on[measures[index].switch]:
            import_cases(w, index)
    expose(w)
    w.step += 1
    settle(w)
    arrive(w)
    for index in range(len(moves)):
        if moves[index].kind == at.FLOW and s.on[moves[index].switch]:
            call_at(w.parts.make_move, (w, index))
    refresh(w)
    if is_set(w.job.cancel) or w.job.log.used[0] > len(w.job.log.events):
        fail(w, at.CANCELLED if is_set(w.job.cancel) else at.NO_ROOM, 0.0, 0)


@routine
def _record(w: Ref) -> None:
    counts = w.state.counts
    for compartment in range(len(counts) - 1):
        for group in range(counts.shape[1]):
            w.job.counts[w.run, w.slot, compartment, group] = counts[compartment, group]
    if w.slot and w.course.output_steps[w.slot - 1] == w.step:  # an output between two days
        for column in range(at.IN_QUARANTINE, at.ISOLATION_BEDS + 1):
            w.job.tally[w.run, w.slot, column] = w.job.tally[w.run, w.slot - 1, column]


@routine
def _count_unfinished(w: Ref) -> None:
    s = w.state
    for person in range(w.size):
        if w.course.model.compartments[s.compartment[person]].infected:
            w.job.tally[w.run, s.clocks[person].cohort, at.UNFINISHED] += 1
