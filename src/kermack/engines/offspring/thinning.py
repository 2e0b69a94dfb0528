"""A scenario as an experiment: a few cases among the healthy, of whose offspring only a share
go on to be cases. The rest are set aside, so that an outbreak neither grows nor dies quickly."""

from dataclasses import replace
from typing import Any

import numpy as np

from kermack.plan.infected import reach
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Branch, Placement, Plan, Record, Transition
from kermack.plan.terms import Size, Slot, Varies, varies
from kermack.populations.population import Population
from kermack.reproduction.conditions import NotDefined, at_start, frozen, replaced, uninfect
from kermack.reproduction.generations import NO_INFECTION
from kermack.reproduction.linearise import require_infected
from kermack.scenario.expressions import Number, call

_ASIDE = "set aside"  # no name of a user's has a space


class Experiment:
    """Rates, and any interventions, are held as at time 0. Only cases change compartment."""

    def __init__(self, inputs: Inputs, interventions: bool, immunity: bool) -> None:
        plan, start = inputs.plan, at_start(inputs)
        infected = np.append(require_infected(plan), False)  # NONE indexes the last
        written = plan.scenario.interventions
        counts = [interventions and not written[x.position].is_personal for x in plan.switches]
        assert start.active is not None
        held = frozen(replace(start, active=start.active & np.array(counts, bool)))
        infections = _infections(held.plan, infected)
        courses = [t for t in held.plan.transitions if infected[t.source] and not t.is_ageing]
        self.entry = _entry(plan, infected, infections, courses)
        self.susceptible = sorted({t.source for t in infections})
        moves = [x for x in plan.moves if x.kind != "flow" and counts[x.switch]]
        held = replace(
            held,
            plan=replace(held.plan, moves=tuple(x for x in moves if not infected[x.target])),
            initial=uninfect(plan, inputs.initial, recovered=not immunity),
        )
        self._inputs = _with_set_aside(held, infections, courses)
        self.plan = self._inputs.plan

    def inputs(self, seeds: int, kept: float) -> Inputs:
        """With so many cases at time 0, and this share of their offspring kept."""
        slots, initial = self._inputs.slots.copy(), self._inputs.initial.copy()
        slots[:, -2], slots[:, -1] = kept, 1 - kept
        sources = initial[0, self.susceptible]
        if sources.sum() < 2 * seeds:
            raise NotDefined("too few people can be infected")
        placed = sources * seeds / sources.sum()
        initial[0, self.susceptible] -= placed
        initial[0, self.entry] += placed.sum(axis=0)
        return replace(self._inputs, slots=slots, initial=initial)


def _infections(plan: Plan, infected: np.ndarray) -> list[Transition]:
    """Those by contact. Imports are left out."""
    found = []
    for t in plan.transitions:
        if infected[t.source] or not any(infected[branch.target] for branch in t.branches):
            continue
        if t.contact != NONE and plan.inside[t.source]:
            found.append(t)
        elif t.contact != NONE or varies(replaced(t.rate, Size, Number(0))) & Varies.OTHERS:
            raise NotDefined(f"in {t.name!r} no one person infects another, as they do with 'by'")
    if not found:
        raise NotDefined(NO_INFECTION)
    return found


def _entry(
    plan: Plan, infected: np.ndarray, infections: list[Transition], courses: list[Transition]
) -> int:
    """The compartment in which the first cases begin."""
    steps = {(t.source, branch.target) for t in courses for branch in t.branches}
    ill: list[int] = np.flatnonzero(infected).tolist()
    if any(reach([case], steps).issubset(ill) for case in ill):
        raise NotDefined("some cases never stop being infected")
    spreads = {
        (case, branch.target)
        for t in infections
        for case, _ in plan.contacts[t.contact].sources
        for branch in t.branches
        if infected[case] and infected[branch.target]
    }
    spreaders = {case for case, _ in spreads}
    entries = sorted({entry for _, entry in spreads if reach([entry], steps) & spreaders})
    if not entries:
        raise NotDefined("no case can pass the infection on")
    if not reach(entries[:1], steps | spreads).issuperset(entries):
        raise NotDefined("there is more than one strain")
    return entries[0]


def _with_set_aside(
    inputs: Inputs, infections: list[Transition], courses: list[Transition]
) -> Inputs:
    """One more compartment and record, and two more slots: the shares kept and set aside."""
    plan, count = inputs.plan, len(inputs.plan.compartments)
    kept, spared = Slot(len(plan.slots)), Slot(len(plan.slots) + 1)
    infected = np.append(plan.require_infected(), [False, False])

    def thinned(branch: Branch) -> tuple[Branch, ...]:
        if not infected[branch.target]:
            return (branch,)
        case, other = (call("*", x, p) if (p := branch.probability) else x for x in (kept, spared))
        return replace(branch, probability=case), Branch(count, other, len(plan.records))

    def widened(array: np.ndarray, more: int) -> Any:
        return np.pad(array[:1], [(0, 0), (0, more), (0, 0)])

    thin = [replace(t, branches=sum(map(thinned, t.branches), ())) for t in infections]
    place = plan.scenario.model.place
    plan = replace(
        plan,
        population=_held(plan.population),
        compartments=(*plan.compartments, _ASIDE),
        inside=np.append(plan.inside, True),
        infected=infected[:-1],
        states=np.append(plan.states, count),
        records=(*plan.records, Record(_ASIDE, False)),
        transitions=(*thin, *courses),
        placements=tuple(
            Placement(c, "by_group", Number(0), None, place)
            for c in np.flatnonzero(plan.inside).tolist()
        ),
        slots=(*plan.slots, Number(0.5), Number(0.5)),
        measures=(),
        walks=(),
    )
    initial = widened(inputs.initial, 1) * plan.inside[:, None]
    return replace(inputs, plan=plan, slots=widened(inputs.slots, 2), initial=initial)


def _held(population: Population) -> Population:
    """Nobody ages, and one draw stands for the graphs of all runs, as it does in the formulas."""
    if (people := population.people) and people.differs_by_run:
        links = {name: replace(layer, redraw=None) for name, layer in people.links.items()}
        population = replace(population, people=replace(people, links=links))
    return replace(population, ageing=False) if population.ageing else population
