"""The tab Network: one outbreak among a few people, an event at a time."""

import contextlib
from dataclasses import replace
from functools import cache

import numpy as np

from kermack import api
from kermack.engines.catalogue import capabilities_of, default_engine, settings_of
from kermack.errors import ScenarioError
from kermack.lab import drawing, limits, pickers
from kermack.lab.arrangement import arrangement_of
from kermack.lab.draft import FILE, Draft
from kermack.lab.jobs import collecting_warnings
from kermack.lab.replay import MOST_STEPS, Replay, replay_of
from kermack.lab.work import (
    Answer,
    Downloads,
    Headline,
    Note,
    Request,
    StepSlider,
    checked,
    loads,
    people,
    population_size,
)
from kermack.objects.result import Result
from kermack.plan.build import build_plan
from kermack.populations.networks.per_run import in_run
from kermack.results.result import layout_of
from kermack.views import numbers
from kermack.views.blocks import Chart, Section, format_number
from kermack.views.results import full_sections
from kermack.views.transmission import transmission_sections


def work(request: Request, earlier: Answer | None) -> Answer | Note:
    answer = earlier if earlier and earlier.draft == request.draft else _simulated(request.draft)
    if isinstance(answer, Note):
        return answer
    result, replay, arrangement, case_steps = answer.found
    step = int(np.clip(request.choices.step, 0, len(replay.steps) - 1))
    lead = [drawing.people_plot(replay, arrangement, step, layout_of(result).compartments)]
    if len(case_steps):
        cases = result.transmission.cases.head(len(case_steps))
        lead.append(drawing.tree_plot(cases, case_steps <= step, result.calendar))
    return replace(
        answer,
        headlines=_headlines(result, replay, step, case_steps <= step),
        lead=lead,
        step_slider=StepSlider(step, len(replay.steps) - 1, replay.steps[step].words),
    )


def _simulated(draft: Draft) -> Answer | Note:
    engine = draft.scenario.settings.engine
    has_people = limits.has_people(draft.scenario)
    if not (has_people or (engine and capabilities_of(engine).follows_people)):
        return _instead(draft, "This scenario counts people in compartments, and follows no one.")
    if (size := population_size(draft)) > limits.DRAWN_PEOPLE:
        return _instead(draft, f"This population of {people(size)} is too large to draw.")
    scenario = checked(draft, lambda whole: [whole.replace(runs=1)])
    plan = build_plan(scenario)
    engine = settings_of(plan).engine
    if has_people and not capabilities_of(engine).follows_links:
        engine = default_engine([plan])
    result = api.simulate(scenario, engine=engine, runs=1, events=True)
    replay = replay_of(result, plan)
    if len(replay.people) > 2 * limits.DRAWN_PEOPLE:
        return _instead(draft, f"This run has {len(replay.people):,} people, too many to draw.")
    arrangement = arrangement_of(
        in_run(plan.population, result.seed or 0, 0), len(replay.people), replay.caught()
    )
    assert result.events is not None
    cut_short = Note(f"Of {len(result.events):,} events, the first {MOST_STEPS:,} are shown.")
    return Answer(
        draft,
        rest=cache(lambda: _facts(result)),
        downloads=Downloads(
            "events.csv",
            lambda: [result.events],
            lambda: full_sections(result),
            f"kermack run {FILE} --engine {engine} --runs 1 --events --out results",
        ),
        notes=[cut_short] * (len(result.events) > MOST_STEPS),
        found=(result, replay, arrangement, _case_steps(result, replay)),
    )


def _instead(draft: Draft, cause: str) -> Note:
    """A small network is offered only if all that the scenario says still holds on one."""
    text = f"{cause} This tab steps through one outbreak among up to {limits.DRAWN_PEOPLE} people."
    with contextlib.suppress(ScenarioError), collecting_warnings([]):
        if not any(draft.at(key) for key in ("fit", "sweep")) and _have_one_population(draft):
            loads(pickers.with_population(draft, pickers.SMALL_NETWORK, ())[0])
            small = {"action": "population", "value": pickers.SMALL_NETWORK}
            return Note(text, "Put this model on a small network", small)
    return Note(f"{text} The example poker-chips has one, and so has workplace.")


def _have_one_population(draft: Draft) -> bool:
    named = draft.scenario.section("alternatives").entries()
    return not any(draft.at("alternatives", name, "population") for name in named)


def _case_steps(result: Result, replay: Replay) -> np.ndarray:
    """The step in which each case begins."""
    if layout_of(result).infected is None:
        return np.zeros(0, int)
    cases = result.transmission.cases
    cases = cases[cases["time"] <= replay.steps[-1].time]
    firsts = {(x.time, x.person): at for at, x in reversed([*enumerate(replay.steps)])}
    moments = zip(cases["time"], replay.people.get_indexer(cases["person"]), strict=True)
    return np.array([firsts.get(moment, 0) for moment in moments], int)


def _facts(result: Result) -> list[Section]:
    """The report's sections, less the charts that need many runs or are on the page already."""
    return [
        Section("The whole outbreak", [b for b in section.blocks if not isinstance(b, Chart)])
        for section in transmission_sections(result)
    ]


def _headlines(result: Result, replay: Replay, step: int, has_begun: np.ndarray) -> list[Headline]:
    time, calendar = replay.steps[step].time, result.calendar
    day = numbers.moment(time, calendar) if calendar.start else ""
    count = f"step {step:,} of {len(replay.steps) - 1:,}"
    headlines = [Headline(calendar.unit.capitalize(), numbers.figure(round(time, 2)), day or count)]
    infected = layout_of(result).infected
    if infected is None or not has_begun.any():
        return headlines
    ill = np.isin(replay.states(step), np.flatnonzero(infected)).sum()
    cases = result.transmission.cases
    longest = cases["generation"].head(len(has_begun))[has_begun].max()
    return [
        *headlines,
        Headline("Infected now", format_number(ill), f"of {len(replay.people):,} people"),
        Headline("Cases so far", format_number(has_begun.sum()), f"of {len(cases):,} in the end"),
        Headline("Generations", format_number(longest), "in the longest chain so far"),
    ]
