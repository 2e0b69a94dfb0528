"""Runs a batch: working memory, room to grow, and the kernel's faults in words."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.course import Prepared, check_room
from kermack.engines.individual.agents.days import run_batch
from kermack.engines.individual.agents.mixing import meet_at_random, survey
from kermack.engines.individual.agents.moves import make_move
from kermack.engines.individual.agents.swabs import test_and_confine
from kermack.engines.individual.log import event_columns, open_log
from kermack.engines.individual.memory import aligned_zeros
from kermack.engines.individual.rates import duration_sampler
from kermack.engines.protocol import Batch, Report
from kermack.errors import ScenarioError
from kermack.jit.packs import pack_rows
from kermack.jit.references import address_of
from kermack.plan.plan import Plan

_PEOPLE_A_BATCH = 200_000
_MOST_UNFINISHED = 0.1  # of a day's cases, for their offspring to be worth counting


@dataclass(frozen=True, eq=False)
class AgentsRunner:
    prepared: Prepared

    @property
    def dt(self) -> float:
        return self.prepared.course.dt

    @property
    def batch_size(self) -> int:
        people = self.prepared.course.contacts.graph.adjacency.size
        return int(np.clip(_PEOPLE_A_BATCH // max(people, 1), 1, 32))

    def run(self, batch: Batch) -> Report:
        course, plan = self.prepared.course, batch.inputs.plan
        size = course.contacts.graph.adjacency.size
        room = int(batch.inputs.whole_initial[:, ~plan.inside].sum(axis=1).max())
        room += size // plan.group_count + 64 if len(course.model.arrivals) else 0
        job, state = _job(batch, 4 * size + 64), _state(self.prepared, room)
        parts = _parts(self.prepared, at.World(course, state, job))
        untouched = batch.cutoff.allowance.copy(), batch.cutoff.tracks.copy()
        events, run = [], 0
        while True:
            world = at.World(course, state, job, parts)
            run, fault, found, cell, step = run_batch(world, batch.cutoff, run)
            logged = job.log.events[: job.log.used[0]]
            if fault in (at.FINE, at.CANCELLED):
                break
            if fault != at.NO_ROOM:
                raise self._error(plan, fault, found, cell, step)
            events.append(logged[logged["run"] != batch.runs[run]])
            if job.log.used[0] > len(logged):
                job = job._replace(log=open_log(2 * len(logged)))
            else:
                job, room = job._replace(log=open_log(len(job.log.events))), 2 * room
                check_room(plan, size + room * plan.group_count)
                state = _state(self.prepared, room)
            job.flows[run], job.tally[run] = 0, 0
            if batch.cutoff.enabled:
                batch.cutoff.allowance[run], batch.cutoff.tracks[run] = (x[run] for x in untouched)
        columns = event_columns([*events, logged]) if plan.settings.events else None
        return Report(
            np.zeros(len(batch.runs), int), events=columns, tallies=_measures(plan, job.tally)
        )

    def _error(self, plan: Plan, fault: int, found: float, cell: int, step: int) -> ScenarioError:
        if fault == at.ENDLESS:
            return ScenarioError(
                f"people pass through {plan.compartments[int(found)]!r} again and again in no time",
                "lengthen the durations, or use the engine 'gillespie'",
                plan.scenario.model.place,
            )
        if fault == at.TOO_FAST:
            return ScenarioError(
                f"at time {step * self.dt:.6g} a rate asks for {found:.3g} exposures in one step, "
                "which would reach everyone many times over",
                "lower it, or use the engine 'binomial'",
                plan.scenario.model.place,
            )
        when = f" at time {step * self.dt:.6g}"
        if plan.group_count > 1:
            group = self.prepared.course.numbers.cell_groups[cell]
            when += f" in group {plan.population.groups[group]!r}"
        return self.prepared.quantities[fault].error(found, when)


def _parts(prepared: Prepared, world: at.World) -> at.Parts:
    course, parts = prepared.course, at.Parts()
    model = course.model
    if prepared.drawn or len(model.arrivals) or (model.compartments["timed"] >= 0).any():
        parts = parts._replace(draw=duration_sampler())
    if len(course.mixing.matrices):
        meet = address_of(meet_at_random, world, 0, 0, 0, 0.0, world.key)
        parts = parts._replace(survey=address_of(survey, world), meet_at_random=meet)
    if len(model.moves):
        parts = parts._replace(make_move=address_of(make_move, world, 0))
    if course.rules.confines:
        parts = parts._replace(test_and_confine=address_of(test_and_confine, world))
    return parts


def _job(batch: Batch, events: int) -> at.Job:
    inputs, plan = batch.inputs, batch.inputs.plan
    return at.Job(
        keys=batch.keys,
        runs=np.array(batch.runs, np.int64),
        slots=np.array(inputs.slots, order="C"),
        initial=np.array(inputs.whole_initial, order="C"),
        starts=np.array(inputs.starts, order="C"),
        ends=np.array(inputs.ends, order="C"),
        counts=batch.counts,
        flows=batch.flows,
        tally=np.zeros((len(batch.runs), len(plan.times), at.BY_LAYER + len(plan.layers))),
        log=open_log(events if plan.settings.events else 0),
        cancel=batch.cancel,
    )


def _state(prepared: Prepared, room: int) -> at.State:
    """With room for so many newcomers in each group. Memory is touched only as it is needed."""
    course, model = prepared.course, prepared.course.model
    roster, layers = course.contacts.graph.roster, len(course.contacts.layers)
    groups, steps = len(roster.offsets) - 1, int(course.output_steps[-1]) + 1
    size = int(roster.offsets[-1]) + room * groups
    cases = size if course.rules.confines else 0
    registers = pack_rows(*prepared.registers.shape)
    registers[:] = prepared.registers
    if room and groups > 1:
        roster = roster._replace(groups=np.append(roster.groups, np.zeros(room * groups, np.int32)))
    return at.State(
        compartment=aligned_zeros(size, np.int16),
        flags=aligned_zeros(size, np.uint8),
        people=aligned_zeros(size, at.PERSON),
        clocks=aligned_zeros(size, at.CLOCK),
        budgets=np.empty(size),
        drawn=aligned_zeros(prepared.drawn * size, float).reshape(prepared.drawn, size),
        stays=aligned_zeros(len(model.during) * size * 2, float).reshape(
            len(model.during), size, 2
        ),
        cases=aligned_zeros(cases, at.CASE),
        tested_on=aligned_zeros(cases, np.int32),
        sets=np.zeros((at.NOTIFIED + at.NOTICE_DAYS * bool(cases), size // 64 + 1), np.int64),
        active=np.empty(size, np.int32),
        listed=np.empty(size + 1, np.int32),
        sources=np.empty(at.SOURCES_AT_ONCE + len(model.reaches), at.SOURCE),
        hits=np.empty(at.SOURCES_AT_ONCE, at.HIT),
        scratch=np.empty(size, np.int16),
        ranking=np.empty(len(course.by_degree), np.int32),
        one=np.zeros(1, np.int32),
        roster=roster,
        newcomers=np.empty((groups, room), np.int32),
        group_sizes=np.zeros(groups, np.int64),
        due=np.empty(steps, np.int32),
        counts=np.zeros((len(model.compartments), groups), np.int64),
        registers=registers,
        on=np.zeros(len(model.switches) + 1, bool),
        progress=np.zeros(len(model.switches) + 1, at.PROGRESS),
        searches=np.zeros((len(model.moves), 2), np.int64),
        owed=np.zeros(len(model.moves)),
        available=np.zeros(groups, np.int64),
        allowed=np.zeros(groups, bool),
        highest=np.zeros(len(course.numbers.quantities)),
        bounds=np.zeros(len(model.ways)),
        today=np.zeros(layers, at.TODAY),
        occupancy=np.zeros(4, np.int64),
        cleaning=np.zeros((steps, 2), np.int32),
        away=np.zeros(groups),
        crowds=np.zeros((groups, 2)),
        reach=np.zeros((layers, groups)),
        exposure=np.zeros((layers, groups)),
    )


def _measures(plan: Plan, tally: np.ndarray) -> dict[str, np.ndarray]:
    counted = {name: tally[..., k] for k, name in enumerate(at.TALLIES[: at.COHORT])}
    for index, name in enumerate(plan.population.layers, start=at.BY_LAYER):
        counted[f"infections_{name}".replace("/", "_")] = tally[..., index]
    cohort, offspring, unfinished = np.moveaxis(tally[..., at.COHORT : at.BY_LAYER], -1, 0)
    is_known = (cohort > 0) & (unfinished <= _MOST_UNFINISHED * cohort)
    effective_r = np.where(is_known, offspring / np.maximum(cohort, 1), np.nan)
    return {name: x.astype(np.int64) for name, x in counted.items()} | {"effective_r": effective_r}
