"""The tab Network: one outbreak on a small network, a step at a time."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

from kermack import api
from kermack.engines.catalogue import (
    capabilities_of,
    default_engine,
    settings_of,
)
from kermack.lab import limits
from kermack.lab.draft import FILE, Draft
from kermack.lab.work import Answer, Headline, PageChoices, TimeSlider, checked
from kermack.objects.result import Result
from kermack.plan.build import build_plan
from kermack.results.result import layout_of
from kermack.views.blocks import Chart, Section, format_number
from kermack.views.results import full_sections
from kermack.views.transmission import transmission_sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 200
_CAPTION = "Dark links have carried infection. Roll the dice again for another outbreak."


def work(draft: Draft, choices: PageChoices, earlier: Answer | None) -> Answer | None:
    answer = earlier if earlier and earlier.draft == draft else _simulated(draft)
    if answer is None:
        return None
    result: Result = answer.found
    time_slider = _time_slider(result, choices.moment)
    snapshot = partial(_draw, result, time_slider.moment)
    return replace(
        answer,
        headlines=_headlines(result, time_slider.moment),
        lead=[Section("", [Chart(snapshot, _CAPTION, choices.chart_size)])],
        time_slider=time_slider,
    )


def _simulated(draft: Draft) -> Answer | None:
    if not limits.has_people(draft.scenario):
        return None
    scenario = checked(draft, lambda whole: [whole.replace(runs=1)])
    plan = build_plan(scenario)
    if plan.population.sizes.sum() > limits.DRAWN_PEOPLE:
        return None
    engine = settings_of(plan).engine
    if not capabilities_of(engine).follows_links:
        engine = default_engine([plan])
    result = api.simulate(scenario, engine=engine, runs=1, events=True)
    return Answer(
        draft,
        headlines=[],
        rest=cache(lambda: _tree_and_facts(result)),
        report=lambda: full_sections(result),
        command=f"kermack run {FILE} --engine {engine} --runs 1 --events",
        table_name="events.csv",
        table=lambda: [result.events],
        found=result,
    )


def _tree_and_facts(result: Result) -> list[Section]:
    """The report's sections, less the charts that need many runs and its picture of the network."""
    sections = transmission_sections(result)
    facts = [Section(s.title, [b for b in s.blocks if not isinstance(b, Chart)]) for s in sections]
    if not sections or result.transmission.cases.empty:
        return facts
    tree = Chart(lambda ax: result.transmission.plot_tree(ax=ax), size=(6.2, 4.2))
    return [Section("Who infected whom", [tree]), *facts]


def _draw(result: Result, moment: float, ax: "Axes") -> None:
    result.transmission.plot_network(moment, ax=ax).set(title="", aspect="auto")


def _time_slider(result: Result, moment: float) -> TimeSlider:
    """A slider from time 0 to just past the last event."""
    assert result.events is not None
    until, every = float(result.times[-1]), result.scenario.settings.every
    last = float(result.events["time"].max()) if len(result.events) else 0.0
    step = every * max(1, math.ceil(last / every / _MOST_STEPS))
    end = min(until, step * max(1, math.ceil(last / step)))
    return TimeSlider(min(max(moment, 0.0), end), end, step)


def _headlines(result: Result, moment: float) -> list[Headline]:
    headlines = [Headline(result.calendar.unit.capitalize(), f"{moment:g}")]
    layout = layout_of(result)
    if layout.infected is None:
        return headlines
    states, cases = result.transmission.states(moment), result.transmission.cases
    infected = [name for name, ill in zip(layout.compartments, layout.infected, strict=True) if ill]
    so_far = cases[cases["time"] <= moment]
    return [
        *headlines,
        Headline(
            "Infected now", format_number(states.isin(infected).sum()), f"of {len(states):,} people"
        ),
        Headline("Cases so far", format_number(len(so_far)), f"of {len(cases):,} in the end"),
        Headline(
            "Generations", format_number(so_far["generation"].max()), "in the longest chain so far"
        ),
    ]
