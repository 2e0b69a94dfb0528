"""The controls, made afresh from the text at every change."""

from functools import cache
from typing import Any

from kermack import api
from kermack.errors import ScenarioError
from kermack.inference.spec import NOISES
from kermack.lab import dataform, fitform, forecast, interventions, pickers, thresholds
from kermack.lab.observations import observations_of, quantities_of
from kermack.lab.panel import as_refusal
from kermack.lab.reading import reading_of
from kermack.lab.rendering import render
from kermack.lab.sliders import Sliders, date_of
from kermack.lab.work import Request

_WITH_DATA = ("data", "fit", "forecast")


class Sidebar:
    def __init__(self) -> None:
        self.title = ""
        self._sliders = Sliders()
        self._last: tuple[str, str] = ("", "")

    def html(
        self, request: Request, tab: str, is_dragged: bool
    ) -> tuple[str, ScenarioError | None]:
        """The controls, and what is wrong with the text. Until it is mended they cannot be used."""
        self._sliders.is_dragged, broken = is_dragged, None
        try:
            values = self._shared(request) | (_of_data(request) if tab in _WITH_DATA else {})
            if tab == "compare":
                values["offers"] = list(interventions.offers(request.draft))
                values["cards"] = interventions.cards(request.draft.scenario, self._sliders)
            self.title = render("title.html", scenario=request.draft.scenario)
            self._last = tab, render("side.html", tab=tab, **values)
        except Exception as error:
            broken = as_refusal(error)
        controls = self._last[1] if self._last[0] == tab else ""
        return render("fieldset.html", controls=controls, broken=broken), broken

    def _shared(self, request: Request) -> dict[str, Any]:
        draft, scenario = request.draft, request.draft.scenario
        population, settings = scenario.section("population"), scenario.settings
        kind = pickers.population_kind(population)
        return {
            "draft": draft,
            "choices": request.choices,
            "fit": request.fitted and request.fitted.fit,
            "until": date_of(settings.until, settings.calendar),
            "sliders": self._sliders.of_parameters(scenario),
            "populations": pickers.POPULATION_LABELS,
            "population": kind,
            "countries": _countries() if kind == "country" else {},
            "country": population.value["country"].text() if kind == "country" else "",
            "numbers": pickers.number_fields(draft),
            "engines": pickers.ENGINE_LABELS,
            "by_chance": pickers.is_by_chance(scenario),
            "compartments": {name: name for name in scenario.model.compartments},
            "quantities": quantities_of(scenario.model),
            "threshold": thresholds.threshold_of(draft),
        }


def _of_data(request: Request) -> dict[str, Any]:
    draft = request.draft
    if (reading := reading_of(draft)) is None:
        return {"reading": None}
    source = draft.scenario.section("fit").value["data"]
    return {
        "reading": reading,
        "file": source.value if source.is_text else "The table in the text",
        "observations": observations_of(draft),
        "rows": dataform.row_menus(draft, reading),
        "options": dataform.option_menus(draft, reading),
        "dataform": dataform,
        "fitform": fitform,
        "unknowns": fitform.unknowns_of(draft),
        "noises": {"": "not stated"} | {noise: noise for noise in NOISES},
        "has_model": forecast.has_model(request),
        "uses_model": forecast.uses_model(request),
        "places": list(dict.fromkeys("/".join(x.labels) for x in reading.rows if x.labels)),
    }


@cache
def _countries() -> dict[str, str]:
    table = api.countries().sort_values("name")
    return dict(zip(table["code"], table["name"], strict=True))
