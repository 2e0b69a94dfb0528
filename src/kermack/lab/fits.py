"""A page's fits. Each is found by the part of the scenario that it depends on, so every tab knows
whether it holds for the text as it stands, and a change that is taken back loses none."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kermack.errors import ScenarioError, warn
from kermack.inference.spec import FIT_KEYS, method_of
from kermack.lab.draft import Draft
from kermack.objects.fit import Fit
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Section
from kermack.views.fit_report import fit_sections

_KEPT = 8
# What a fitted model may be asked afterwards, and so is no part of the fit.
_QUESTIONS = ("name", "description", "label", "alternatives", "sweep", "outcomes", "forecast")
_OF_RUNS = ("until", "every", "runs", "seed", "keep", "events", "workers")
_OF_ENGINE = ("engine", "dt", "probability", "acts")


@dataclass(frozen=True, eq=False)
class Fitted:
    fit: Fit
    draft: Draft  # as it was then
    warnings: Sequence[str]

    @cached_property
    def sections(self) -> list[Section]:
        return fit_sections(self.fit)

    def warn_again(self) -> None:
        for warning in self.warnings:
            warn(warning)

    def changes_for(self, scenario: Scenario) -> dict[str, Any]:
        """The keywords that ask of the fit what the scenario now asks. Each draw is one run."""
        given = scenario.settings.given
        keys = [key for key in _free_settings(scenario) if key != "runs"]
        changes = {key: scenario.section(key) for key in _QUESTIONS}
        # A key that has been taken out of the text goes back to its default.
        dropped = self.draft.scenario.settings.given.keys() - given.keys()
        settings = {key: given.get(key) for key in keys if key in given or key in dropped}
        return changes | {"simulation": settings}


class Fits:
    def __init__(self) -> None:
        self._kept: list[tuple[object, Fitted]] = []

    def add(self, fitted: Fitted) -> None:
        self._kept = [(basis(fitted.draft), fitted), *self._kept[: _KEPT - 1]]

    def of(self, draft: Draft) -> Fitted | None:
        with contextlib.suppress(ScenarioError):
            if self._kept:
                wanted = basis(draft)
                return next((fitted for key, fitted in self._kept if key == wanted), None)
        return None

    def __bool__(self) -> bool:
        return bool(self._kept)


def basis(draft: Draft) -> object:
    """All that a fit depends on. The values of its unknowns are only where its search starts."""
    scenario = draft.scenario
    written = {key: x for key, x in scenario.root.plain().items() if key not in _QUESTIONS}
    priors = scenario.section("fit").entries().get("priors")
    unknowns, free = priors.entries() if priors else {}, _free_settings(scenario)
    written["parameters"] = {k: x for k, x in scenario.parameters.items() if k not in unknowns}
    written["simulation"] = {k: x for k, x in written["simulation"].items() if k not in free}
    return written, [(path, path.stat().st_mtime_ns) for path in draft.files().values()]


def _free_settings(scenario: Scenario) -> tuple[str, ...]:
    has_chance = method_of(scenario.section("fit").fields(FIT_KEYS)).has_chance
    return _OF_RUNS if has_chance else _OF_RUNS + _OF_ENGINE
