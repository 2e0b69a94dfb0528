"""One run's events as steps, with everyone's compartment after each."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from kermack.engines.catalogue import capabilities_of, settings_of
from kermack.objects.result import Result
from kermack.plan.evaluation import compute_constant
from kermack.plan.plan import Plan
from kermack.results.result import output_of, provenance_of
from kermack.scenario.expressions import Formula

GONE = NOBODY = -1
MOST_STEPS = 5000


class Step(NamedTuple):
    time: float
    words: str
    person: int = NOBODY  # who moves
    compartment: int = GONE  # and to where
    source: int = NOBODY
    pair: tuple[int, ...] = ()  # who met, in a game of one pair a step


@dataclass(frozen=True, eq=False)
class Replay:
    people: pd.Index  # their labels
    first: np.ndarray  # compartments at time 0
    steps: list[Step]  # the first is time 0
    has_pairs: bool = False

    def caught(self, step: int | None = None) -> np.ndarray:
        """[infection, (source, person)], up to a step or the end."""
        steps = self.steps if step is None else self.steps[: step + 1]
        pairs = [(each.source, each.person) for each in steps if each.source != NOBODY]
        return np.array(pairs, int).reshape(-1, 2)

    def states(self, step: int) -> np.ndarray:
        states = self.first.copy()
        for each in self.steps[: step + 1]:
            if each.person != NOBODY:
                states[each.person] = each.compartment
        return states


def replay_of(result: Result, plan: Plan) -> Replay:
    assert result.events is not None
    events, context = result.events.head(MOST_STEPS), output_of(result).event_context
    size = round(plan.population.sizes.sum())
    present = pd.Index(context["people"]["person"] if "people" in context else range(size))
    people = present.append(pd.Index(pd.concat([context["starts"], events])["person"])).unique()
    first = np.where(np.arange(len(people)) < len(present), int(np.argmax(plan.inside)), GONE)
    first[people.get_indexer(context["starts"]["person"])] = context["starts"]["compartment"]
    targets = context["targets"].set_index("transition")["compartment"].to_dict()
    steps = [Step(0.0, "The outbreak is about to begin.")]
    for event in events.itertuples():
        target, is_caught = int(targets[event.transition]), pd.notna(event.source)
        words = f"{event.person} moves to {plan.compartments[target]} ({event.transition})."
        if is_caught:
            words = f"{event.source} infects {event.person}."
        elif target < 0:
            words = f"{event.person} leaves ({event.transition})."
        source = people.get_loc(event.source) if is_caught else NOBODY
        steps.append(Step(event.time, words, people.get_loc(event.person), target, source))
    replay, chances = Replay(people, first, steps), _chances_in_a_game(result, plan)
    return replay if chances is None else _with_pairs(replay, chances, result)


def _chances_in_a_game(result: Result, plan: Plan) -> np.ndarray | None:
    """[one's compartment, the other's]: the chance that meeting moves the first. None unless
    exactly one pair meets in each step, among people who are alike and all stay."""
    able, population = capabilities_of(result.engine), plan.population
    transitions, size = plan.scenario.model.transitions, population.sizes.sum()
    is_closed = all(t.sources and None not in t.targets for t in transitions) and plan.inside.all()
    is_plain = is_closed and len(population.groups) == 1 and not plan.scenario.interventions
    if (
        able.follows_links
        or not is_plain
        or population.density
        or settings_of(plan).acts != "fixed"
    ):
        return None
    contacts = sum(float(matrix.sum()) for matrix in population.layers.values())
    if np.rint(contacts * size * (result.dt or 1) / 2) != 1:
        return None

    def value(formula: Formula | None) -> float:
        constants = provenance_of(result).constants
        return float(compute_constant(formula.tree, constants, 1).flat[0]) if formula else 1.0

    position = plan.compartments.index
    chances = np.zeros((len(plan.compartments),) * 2)
    try:
        for each in transitions:
            for source, (by, weight) in itertools.product(each.sources, each.by.items()):
                chances[position(source), position(by)] += value(each.rate) * value(weight)
    except KeyError:  # a rate that changes over time
        return None
    return chances


def _with_pairs(replay: Replay, chances: np.ndarray, result: Result) -> Replay:
    """The engine draws people only for a meeting that transmits. Each other one is drawn here,
    from its distribution given that it did not."""
    random, dt = np.random.default_rng(result.seed), result.dt or 1.0
    states, steps, by_round = replay.first.copy(), replay.steps[:1], dict[int, list[Step]]()
    for step in replay.steps[1:]:
        by_round.setdefault(round(step.time / dt), []).append(step)
    for number in range(1, min(max(by_round, default=1), MOST_STEPS) + 1):
        moves = by_round.get(number, [])
        if all(step.source == NOBODY for step in moves):
            pair = _harmless_pair(states, chances, random)
            words = "{} and {} are drawn, and nothing passes.".format(*replay.people[list(pair)])
            steps.append(Step(number * dt, words, pair=pair))
        for step in moves:
            states[step.person] = step.compartment
            if step.source != NOBODY:
                pair = step.source, step.person
                drawn = "{} and {} are drawn: ".format(*replay.people[list(pair)])
                step = step._replace(words=drawn + step.words, pair=pair)
            steps.append(step)
    return Replay(replay.people, replay.first, steps, has_pairs=True)


def _harmless_pair(
    states: np.ndarray, chances: np.ndarray, random: np.random.Generator
) -> tuple[int, int]:
    ones, others = np.triu_indices(len(states), 1)
    escapes = 1 - chances.clip(0, 1)
    weights = (escapes * escapes.T)[states[ones], states[others]]
    chosen = random.choice(len(weights), p=weights / weights.sum())
    return int(ones[chosen]), int(others[chosen])
