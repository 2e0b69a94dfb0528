"""The controls, made afresh from the text at every change."""

from functools import cache
from typing import Any

from kermack import api
from kermack.errors import ScenarioError
from kermack.inference.spec import NOISES
from kermack.lab import fitform, interventions, pickers
from kermack.lab.draft import Draft
from kermack.lab.panel import as_refusal
from kermack.lab.rendering import render
from kermack.lab.sliders import Sliders
from kermack.lab.tables import TableCache
from kermack.lab.work import PageChoices


class Sidebar:
    def __init__(self) -> None:
        self.tables = TableCache()
        self.title = ""
        self._sliders = Sliders()
        self._last: tuple[str, str] = ("", "")

    def html(
        self, draft: Draft, tab: str, choices: PageChoices
    ) -> tuple[str, ScenarioError | None]:
        """The controls, and what is wrong with the text. The last good ones stay, to mend it."""
        try:
            values = self._shared(draft) | self._of_tab(draft, tab)
            self.title = render("title.html", scenario=draft.scenario)
            self._last = tab, render("side.html", tab=tab, choices=choices, **values)
        except Exception as error:
            return self._last[1] if self._last[0] == tab else "", as_refusal(error)
        return self._last[1], values.get("unreadable")

    def _shared(self, draft: Draft) -> dict[str, Any]:
        scenario = draft.scenario
        population = scenario.section("population")
        kind = pickers.population_kind(population)
        return {
            "scenario": scenario,
            "sliders": self._sliders.of_parameters(scenario),
            "populations": pickers.POPULATION_LABELS,
            "population": kind,
            "countries": _countries() if kind == "country" else {},
            "country": population.value["country"].text() if kind == "country" else "",
            "numbers": pickers.number_fields(scenario),
            "engines": pickers.ENGINE_LABELS,
            "by_chance": pickers.is_by_chance(scenario),
            "curves": {"": "All"} | {name: name for name in scenario.model.compartments},
        }

    def _of_tab(self, draft: Draft, tab: str) -> dict[str, Any]:
        scenario = draft.scenario
        if tab == "compare":
            cards = interventions.cards(scenario, self._sliders)
            return {
                "offers": {name: name for name in interventions.offers(scenario)},
                "cards": cards,
            }
        if tab != "fit":
            return {}
        noises = {"": "not stated"} | {noise: noise for noise in NOISES}
        values = {"methods": fitform.METHOD_LABELS, "noises": noises, "form": None}
        try:
            return values | {"form": fitform.read_form(draft, self.tables)}
        except ScenarioError as error:
            return values | {"unreadable": error}


@cache
def _countries() -> dict[str, str]:
    table = api.countries().sort_values("name")
    return dict(zip(table["code"], table["name"], strict=True))
