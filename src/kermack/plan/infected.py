"""Which compartments are infected, read from the shape of the transitions.

A driver of a transition is a compartment that speeds it up: one in `by`, or one that its rate
grows with. A driven transition is an infection if its target leads, with no further contact, to a
driver of some infection. The compartments on those routes are the infected ones. So becoming
aware or vaccinated because others are ill is no infection.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from kermack.plan.evaluation import compute
from kermack.scenario.expressions import Call, Expression, Name, Number, names_in
from kermack.scenario.model import Model, WrittenTransition

Key = TypeVar("Key")
Steps = set[tuple[str, str]]


class _Driven(NamedTuple):
    source: str
    targets: frozenset[str]
    drivers: frozenset[str]


def reach(starts: Iterable[Key], steps: set[tuple[Key, Key]]) -> set[Key]:
    """The starts, and all that these steps lead to from them."""
    return set(depth_first(starts, _successors(steps), set()))


def _successors(steps: Iterable[tuple[Key, Key]]) -> dict[Key, list[Key]]:
    successors: dict[Key, list[Key]] = {}
    for source, target in steps:
        successors.setdefault(source, []).append(target)
    return successors


def depth_first(
    starts: Iterable[Key], successors: Mapping[Key, list[Key]], seen: set[Key]
) -> Iterator[Key]:
    """What the starts lead to that is not yet `seen`, in postorder and without recursion."""
    waiting = [(start, False) for start in starts]
    while waiting:
        key, is_finished = waiting.pop()
        if is_finished:
            yield key
        elif key not in seen:
            seen.add(key)
            waiting += [(key, True), *((target, False) for target in successors.get(key, ()))]


def _strong_components(names: set[str], steps: Steps) -> list[set[str]]:
    """Kosaraju's algorithm; importing SciPy's or NetworkX's would slow every first load."""
    order = list(depth_first(sorted(names), _successors(steps), set()))
    predecessors = _successors((target, source) for source, target in steps)
    seen: set[str] = set()
    return [set(depth_first([n], predecessors, seen)) for n in reversed(order) if n not in seen]


def infer_infected(model: Model) -> set[str] | None:
    """The infected compartments, or None where the transitions can be read in two ways."""
    if model.infected is not None:
        return set(model.infected)
    driven, unaided, shed = _sort_transitions(model)
    sources = {move.source for move in driven}
    healthy = sources - {name for move in driven for name in move.targets | move.drivers}
    steps = _without_imports(unaided, healthy, sources) | {s for s in shed if s[1] not in sources}
    infected, infections = _on_routes(driven, {s for s in steps if healthy.isdisjoint(s)})
    if not infections:
        return None if driven else set()
    rumours = _rumours(infected, infections, steps, model)
    if rumours is None:
        return None
    if rumours:
        driven = [move._replace(drivers=move.drivers - rumours) for move in driven]
        steps = {step for step in steps if rumours.isdisjoint(step)}
        infected, infections = _on_routes(driven, {s for s in steps if healthy.isdisjoint(s)})
    exits = {target for source, target in steps if source in infected} - infected
    # An infection's mild branch is infected too, if it recovers as the others do.
    for name in {name for move in infections for name in move.targets} - exits - sources:
        if any((name, end) in steps for end in exits):
            infected.add(name)
    return infected if _is_clear(infected, infections, unaided, healthy, model) else None


def _sort_transitions(
    model: Model,
) -> tuple[list[_Driven], dict[tuple[str, str], set[object]], Steps]:
    """Driven moves; steps that need no driver, with what their rates hold; and driven arrivals."""
    driven, shed, compartments = [], set(), set(model.compartments)
    unaided: dict[tuple[str, str], set[object]] = {}
    for transition in model.transitions:
        drivers, runs_alone = _drivers(transition, compartments)
        targets = frozenset(target for target in transition.targets if target)
        if not transition.sources:
            shed |= {(driver, target) for driver in drivers for target in targets}
        formula = transition.rate or transition.flow
        marks = {formula.tree, *names_in(formula.tree) - {"N", "t"}} if formula else set()
        for source in transition.sources:
            if drivers and targets:
                driven.append(_Driven(source, targets, drivers))
            for target in targets if runs_alone else ():
                unaided.setdefault((source, target), set()).update({transition.name, *marks})
    return driven, unaided, shed


def _without_imports(
    unaided: dict[tuple[str, str], set[object]], healthy: set[str], sources: set[str]
) -> Steps:
    """An import takes the aware as it takes the susceptible, and is no stage of their illness."""
    return {
        (source, target)
        for (source, target), marks in unaided.items()
        if source not in sources - healthy
        or not any(marks & unaided.get((other, target), set()) for other in healthy)
    }


def _on_routes(infections: list[_Driven], steps: Steps) -> tuple[set[str], list[_Driven]]:
    while True:
        entries = {target for move in infections for target in move.targets}
        after = reach(entries, steps)
        drivers = {name for move in infections for name in move.drivers}
        leading = reach(drivers & after, {(target, source) for source, target in steps})
        kept = [move for move in infections if leading & move.targets and move.drivers]
        if len(kept) == len(infections):
            return after & leading, infections
        infections = kept


def _strains(infected: set[str], infections: list[_Driven], steps: Steps) -> list[set[str]]:
    """The infected compartments, split into sets that each keep themselves going."""
    leads = {step for step in steps if infected.issuperset(step)}
    leads |= {(d, t) for move in infections for d in move.drivers for t in move.targets}
    loops = (infected & loop for loop in _strong_components(infected, leads))
    return [loop for loop in loops if len(loop) > 1 or (*loop, *loop) in leads]


def _rumours(
    infected: set[str], infections: list[_Driven], steps: Steps, model: Model
) -> set[str] | None:
    """Compartments that spread as word of mouth does; None if one might be a strain as well.

    Beside a disease that people recover from, a rumour only ever fades back to where it began.
    """
    sources = {move.source for move in infections}
    strains = [s for s in _strains(infected, infections, steps) if s - set(model.outside)]
    everyday = {target for source, target in steps if source in sources - infected}
    ends = [{to for source, to in steps if source in strain} - strain for strain in strains]
    dead = everyday & set(model.outside)
    fading = [s for s, end in zip(strains, ends, strict=True) if end <= sources | dead]
    found: set[str] = set()
    for strain in fading if len(fading) < len(strains) else ():
        ill = infected - strain
        catches = any(move.source in strain and move.targets & ill for move in infections)
        is_prompted = any(move.drivers & ill and move.targets & strain for move in infections)
        if not (catches or is_prompted):
            return None
        found |= strain
    return found


def _is_clear(
    infected: set[str],
    infections: list[_Driven],
    unaided: dict[tuple[str, str], set[object]],
    healthy: set[str],
    model: Model,
) -> bool:
    if infected <= set(model.outside):  # people who are a dead end look like the aware
        return False
    courses = {step for step in unaided if infected.issuperset(step)}
    for move in infections:
        # Contact may hasten a case's course, but a second infection may be a first in disguise.
        if move.source in infected and not move.targets & reach([move.source], courses):
            return False
    recovered = reach(infected, {step for step in unaided if step[0] not in healthy})
    first = min(healthy, key=model.compartments.index, default=None)
    for (source, target), marks in unaided.items():
        if source in (healthy & recovered) - {first} and target in infected:
            is_import = any(marks & unaided.get((s, target), set()) for s in healthy - {source})
            if not is_import:  # or else a relapse
                return False
    return True


def _drivers(transition: WrittenTransition, compartments: set[str]) -> tuple[frozenset[str], bool]:
    """The compartments that speed a transition up, and whether it goes on without them."""
    formula = transition.rate or transition.flow
    if transition.by or formula is None:
        return frozenset(transition.by), not transition.by
    candidates = sorted((names_in(formula.tree) & compartments) - set(transition.sources))
    if not candidates:
        return frozenset(), True
    tree = _as_counts(formula.tree)

    def speed(counts: dict[str, float]) -> np.ndarray:
        return _speeds(tree, dict.fromkeys(candidates, 0.0) | counts)

    idle, crowded = speed({}), dict.fromkeys(candidates, 1e3)
    drivers = frozenset(
        name
        for name in candidates
        if (speed({name: 1e-3}) > idle * (1 + 1e-12)).any()
        or ((speed(crowded) > 0) & (speed(crowded | {name: 0.0}) == 0) & (idle == 0)).any()
    )
    return drivers, not drivers or bool(idle.any())


def _as_counts(tree: Expression) -> Expression:
    """Neighbours are few, so here they are anything from none to all."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(map(_as_counts, tree.arguments))
    if tree.operator != "neighbours":
        return Call(tree.operator, parts)
    return Number(1e3) if parts[0] == Name("N") else parts[0]


def _speeds(tree: Expression, counts: dict[str, float]) -> np.ndarray:
    """At unremarkable values, since the structure must not depend on a parameter's being 0."""
    names = sorted(names_in(tree))
    values = {n: np.array([0.2, 0.2, 3.0]) + 0.5 / (2 + k) for k, n in enumerate(names)}
    values |= {"N": np.array(1e4), "t": np.array([0.01, 1e6, 47.3])}

    def leaf(node: Name) -> np.ndarray:
        return np.reshape(counts.get(node.name, values[node.name]), (-1, 1)).astype(float)

    return np.nan_to_num(abs(compute(tree, leaf, groups=1)), posinf=0)
