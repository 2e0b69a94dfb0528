"""Which compartments are infected, read from the shape of the transitions.

A driver of a transition is a compartment that speeds it up: one in `by`, or one that its rate
grows with. A driven transition is an infection if its target leads, with no further contact, to a
driver of some infection. The compartments on those routes are the infected ones. So becoming
aware or vaccinated because others are ill is no infection.
"""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from kermack.plan.evaluation import compute
from kermack.scenario.expressions import Name, names_in
from kermack.scenario.model import Model, Transition

Key = TypeVar("Key")


def infer_infected(model: Model) -> set[str] | None:
    """The infected compartments, or None where the transitions can be read in two ways."""
    if model.infected is not None:
        return set(model.infected)
    drivers = {transition.name: _drivers(transition, model) for transition in model.transitions}
    driven = [t for t in model.transitions if t.sources and drivers[t.name]]
    steps = {
        (source, target)
        for transition in model.transitions
        if not transition.by and transition not in driven
        for source in transition.sources
        for target in transition.targets
        if target
    }
    # Shedding into a reservoir carries infection on, but a birth does not.
    steps |= {
        (driver, target)
        for transition in model.transitions
        if not transition.sources
        for driver in drivers[transition.name]
        for target in transition.targets
        if target and target not in {source for t in driven for source in t.sources}
    }
    infected, infections = _on_routes(driven, drivers, steps, barred=set())
    susceptible = {source for transition in infections for source in transition.sources}
    entries = {target for transition in infections for target in transition.targets}
    # Waning and imports must not make the never-infected look like a stage of infection.
    infected, infections = _on_routes(infections, drivers, steps, barred=susceptible - entries)
    if any(source in infected for transition in infections for source in transition.sources):
        return None
    if not infections and any(transition.by for transition in model.transitions):
        return None
    return infected


def _on_routes(
    infections: list[Transition],
    drivers: dict[str, set[str]],
    steps: set[tuple[str, str]],
    barred: set[str],
) -> tuple[set[str], list[Transition]]:
    steps = {step for step in steps if not barred.intersection(step)}
    while True:
        carriers = {name for t in infections for name in drivers[t.name]} - barred
        leading = reach(carriers, {(target, source) for source, target in steps})
        kept = [t for t in infections if leading.intersection(t.targets)]
        if len(kept) == len(infections):
            entries = {target for t in infections for target in t.targets if target}
            return (reach(entries, steps) & leading) | carriers, infections
        infections = kept


def reach(starts: Iterable[Key], steps: set[tuple[Key, Key]]) -> set[Key]:
    reached = set(starts)
    while more := {target for source, target in steps if source in reached} - reached:
        reached |= more
    return reached


def _drivers(transition: Transition, model: Model) -> set[str]:
    formula = transition.rate or transition.flow
    if transition.by or formula is None:
        return set(transition.by)
    names = sorted(names_in(formula.tree))
    candidates = set(names).intersection(model.compartments) - set(transition.sources)
    # Unremarkable, distinct values: the structure must not depend on a parameter's being 0.
    values = {name: 0.2 + 0.5 / (2 + index) for index, name in enumerate(names)} | {"N": 10.0}

    def speed(present: str | None) -> float:
        def leaf(node: Name) -> float:
            return 0.0 if node.name in candidates - {present} else values[node.name]

        return float(compute(formula.tree, leaf, groups=1).item())

    return {name for name in candidates if speed(name) > np.nan_to_num(speed(None))}
