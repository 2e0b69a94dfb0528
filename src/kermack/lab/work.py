"""The inputs and outputs of each tab's `work` function, and the checks that they share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack import api, progress
from kermack.comparison.alternatives import expand, read_sweep
from kermack.engines.catalogue import ENGINES, settings_of
from kermack.engines.refusals import refuse_unsupported
from kermack.errors import ScenarioError, warn
from kermack.lab import limits
from kermack.lab.draft import Draft
from kermack.lab.fits import Fitted
from kermack.lab.jobs import collecting_warnings
from kermack.plan.build import build_plan, population_of
from kermack.populations.links import link_limit
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Section, format_number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PageChoices:
    """The display options of the page, which are no part of the scenario."""

    curve: str = ""  # the one compartment to show
    counts_r0: bool = False  # in simulated outbreaks, where it has no formula
    compared: str = "alternatives"  # or engines
    engines: tuple[str, ...] = ("ode", "tau-leap", "gillespie")
    step: float = 0.0  # of the outbreak on a network
    source: str = "model"  # of a forecast; or table
    generation_time: float = 5.0  # days, in a forecast from the table alone
    series: str = ""  # the one that a forecast shows

    def chosen(self, event: Mapping[str, Any]) -> "PageChoices":
        name, value = event["name"], event.get("value")
        if name == "engines":
            ticked = (e for e in ENGINES if (value if e == event["engine"] else e in self.engines))
            return replace(self, engines=tuple(ticked))
        if value is None:
            raise ScenarioError("that is not a number", "type one")
        return replace(self, **{name: type(vars(self)[name])(value)})


@dataclass(frozen=True)
class Request:
    """All that a tab's answer depends on."""

    draft: Draft
    choices: PageChoices
    fitted: Fitted | None = None  # the fit that holds for the draft
    has_fitted: bool = False  # whether the page has any, perhaps of another draft


@dataclass(frozen=True)
class Note:
    """A line for the user, and perhaps a button that sends an event."""

    text: str
    button: str = ""
    event: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Headline:
    """One key number at the top of a tab."""

    label: str
    value: str
    note: str = ""
    latex: str = ""  # shown in place of the note
    unit: str = ""
    more: Sequence[str] = ()  # lines below the note


@dataclass(frozen=True)
class StepSlider:
    """The slider over the steps of one outbreak, and what happened in the one that is shown."""

    step: int
    last: int
    words: str


@dataclass(frozen=True, eq=False)
class Downloads:
    """The makers of a tab's files."""

    table_name: str
    table: "Callable[[], Iterable[pd.DataFrame]]"
    report: Callable[[], Sequence[Section]]
    command: str  # gives the same from the scenario, in a terminal or in Python


@dataclass(frozen=True, eq=False)
class Answer:
    """What a tab computed for a draft."""

    draft: Draft
    headlines: Sequence[Headline] = ()
    lead: Sequence[Any] = ()  # blocks or Plots, which are shown with the headlines
    rest: Callable[[], Sequence[Section]] = tuple
    downloads: Downloads | None = None
    notes: Sequence[Note] = ()
    onward: Mapping[str, str] = field(default_factory=dict)  # the next tabs, with their buttons
    found: Any = None  # what the tab may use again
    step_slider: StepSlider | None = None
    verdict: str = ""  # the answer in a sentence
    error: ScenarioError | None = None  # what stops the next step, though there is much to show

    def noting(self, note: Note) -> "Answer":
        return replace(self, notes=[note])


def people(count: float) -> str:
    """A headline's count: whole, unless it is small."""
    return format_number(np.round(count, 0 if abs(count) >= 20 else 1))


def checked(draft: Draft, variants: Callable[[Scenario], list[Scenario]] | None = None) -> Scenario:
    """The draft's scenario, once it, or each of its `variants`, is known to be within limits."""
    for name, path in draft.files().items():
        limits.check_file(path, name)
    scenarios = variants(draft.scenario) if variants else [draft.scenario]
    _check_populations([draft.scenario, *scenarios])
    limits.check_plans([build_plan(scenario) for scenario in scenarios])
    return api.load(draft.scenario)


def loads(draft: Draft) -> Draft:
    """The draft, if its engines can run it and each of its alternatives."""
    checked(draft, alternatives_of)
    for scenario in alternatives_of(draft.scenario):
        plan = build_plan(api.load(scenario))
        refuse_unsupported(plan, settings_of(plan))
    return draft


def population_size(draft: Draft) -> float:
    _check_populations([draft.scenario])
    return float(population_of(draft.scenario).sizes.sum())


def alternatives_of(scenario: Scenario) -> list[Scenario]:
    named = scenario.section("alternatives")
    count = len(named.entries()) + len(read_sweep(scenario))
    place = (named if named.value else scenario.section("sweep")).place
    limits.check(count, limits.ALTERNATIVES, "alternatives", place)
    _check_populations(list(expand(scenario).values()))  # choosing the engine builds them all
    return list(expand(scenario, one_engine=True).values())


def _check_populations(scenarios: list[Scenario]) -> None:
    for scenario in scenarios:
        limits.check_as_written(scenario)
    for scenario in scenarios:
        progress.check_cancelled()
        _build_population(scenario)


def _build_population(scenario: Scenario) -> None:
    """Build within the lab's limits. The population is cached, so its warnings are too."""
    warnings = scenario.section("population").memo.setdefault("warnings", [])
    token = link_limit.set(limits.LINKS)
    try:
        with collecting_warnings(warnings):
            population = population_of(scenario)
    finally:
        link_limit.reset(token)
    limits.check(
        len(population.groups), limits.GROUPS, "groups", scenario.section("population").place
    )
    for warning in warnings:
        warn(warning)
