"""The inputs and outputs of each tab's `work` function, and the checks that they share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack import api, progress
from kermack.comparison.alternatives import expand, read_sweep
from kermack.errors import warn
from kermack.lab import limits
from kermack.lab.draft import Draft
from kermack.lab.jobs import collecting_warnings
from kermack.plan.build import build_plan, population_of
from kermack.populations.links import link_limit
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Section, format_number

if TYPE_CHECKING:
    import pandas as pd

_PIXELS_AN_INCH = 118  # above the screen's 96, so that labels read from the back of a room


@dataclass(frozen=True)
class PageChoices:
    """The display options of the page, which are no part of the scenario."""

    width: int = 900  # of the main chart, in pixels
    height: int = 400
    curve: str = ""  # the one compartment to show
    compared: str = "alternatives"  # or engines
    engines: tuple[str, ...] = ("ode", "tau-leap", "gillespie")
    moment: float = 0.0  # in the outbreak on a network

    @property
    def chart_size(self) -> tuple[float, float]:
        scale = _PIXELS_AN_INCH if self.width > 600 else 84
        return self.width / scale, self.height / scale


@dataclass(frozen=True)
class Headline:
    """One key number at the top of a tab."""

    label: str
    value: str
    note: str = ""
    latex: str = ""  # shown in place of the note
    unit: str = ""


@dataclass(frozen=True)
class TimeSlider:
    """The position, end and step of the slider over one outbreak."""

    moment: float
    end: float
    step: float


@dataclass(frozen=True, eq=False)
class Answer:
    """What a tab computed for a draft, with the makers of its sections and downloads."""

    draft: Draft
    headlines: Sequence[Headline]
    rest: Callable[[], Sequence[Section]]
    report: Callable[[], Sequence[Section]]
    command: str  # gives the same on the command line
    table_name: str  # of the file that the command writes
    table: "Callable[[], Iterable[pd.DataFrame]]"
    lead: Sequence[Section] = ()  # shown with the headlines, as soon as it is drawn
    found: Any = None  # what the tab may use again
    time_slider: TimeSlider | None = None


def people(count: float) -> str:
    """A headline's count: whole, unless it is small."""
    return format_number(np.round(count, 0 if count >= 20 else 1))


def checked(draft: Draft, variants: Callable[[Scenario], list[Scenario]] | None = None) -> Scenario:
    """The draft's scenario, once it, or each of its `variants`, is known to be within limits."""
    for name, path in draft.files().items():
        limits.check_file(path, name)
    scenarios = variants(draft.scenario) if variants else [draft.scenario]
    _check_populations([draft.scenario, *scenarios])
    limits.check_plans([build_plan(scenario) for scenario in scenarios])
    return api.load(draft.scenario)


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
