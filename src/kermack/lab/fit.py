"""The tab Fit: estimates from a table, and the counts that they lead to past its end."""

import math
from functools import partial

import numpy as np

from kermack import api
from kermack.comparison.alternatives import has_alternatives
from kermack.errors import ScenarioError
from kermack.inference.methods import METHODS
from kermack.lab import data, limits, projection
from kermack.lab.draft import FILE, Draft
from kermack.lab.fitform import method_in
from kermack.lab.fits import Fitted
from kermack.lab.jobs import collecting_warnings
from kermack.lab.reading import reading_of
from kermack.lab.rewriting import Changes
from kermack.lab.work import (
    Answer,
    Downloads,
    Headline,
    Note,
    Request,
    alternatives_of,
    checked,
)
from kermack.objects.fit import Fit
from kermack.plan.build import build_plan
from kermack.scenario.parameters import joined_parts
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Section, format_number
from kermack.views.fitted_runs import full_fit_sections

FIT = {"action": "fit"}
_MOST_HEADLINES = 8


def fitted(draft: Draft) -> Fitted:
    """The first step of `kermack fit`."""
    warnings: list[str] = []
    with collecting_warnings(warnings):
        scenario = checked(draft, lambda whole: [whole.replace(runs=1)])
        data.check(draft)
        if build_plan(scenario).is_personal and not method_in(draft).is_abc:
            raise ScenarioError(
                "people differ in this model", "only ABC can fit it, so choose that"
            )
        if not draft.at("fit", "priors"):
            raise ScenarioError("nothing is unknown", "tick at least one parameter")
        return Fitted(api.fit(scenario), draft, warnings)


def work(request: Request, earlier: Answer | None) -> Answer | Note:
    draft, fitted = request.draft, request.fitted
    if (reading := reading_of(draft)) is None:
        return data.NO_TABLE
    if fitted is None:
        data.check(draft)
        if earlier is None:
            return Note("Tick what is unknown, choose a method and fit.", "Fit", FIT)
        cause = f"The scenario has changed since this fit of {earlier.draft.scenario.name}."
        return earlier.noting(Note(f"{cause} It holds again if you go back.", "Fit again", FIT))
    limits.check_as_written(draft.scenario)
    fitted.warn_again()
    last, length = data.ending(draft, reading) or (math.inf, 1)
    periods = max((draft.scenario.settings.until - last) / length, 0)
    limits.check(periods, limits.FORECAST["horizon"], "periods past the data", None)
    table = projection.table_of(fitted, draft, math.ceil(periods - 0.1))
    ahead = projection.section_of(table, fitted.fit)
    return Answer(
        draft,
        _headlines(fitted.fit),
        lead=[projection.plot_of(table, fitted.fit)],
        rest=lambda: [*ahead, *fitted.sections],
        downloads=Downloads(
            "projection.csv",
            lambda: [table],
            partial(_report, fitted, draft, ahead),
            f"kermack fit {FILE} --out results",
        ),
        onward={"forecast": "Forecast", "compare": "Ask what if"},
    )


def _report(fitted: Fitted, draft: Draft, ahead: list[Section]) -> list[Section]:
    """That of `kermack fit`, with the projection."""
    fit, changes = fitted.fit, fitted.changes_for(draft.scenario)
    checked(draft, partial(as_projected, fit))
    if METHODS[fit.method].is_sampled:
        runs = fit.project(**changes)
    else:
        changes["simulation"]["runs"] = draft.scenario.settings.given.get("runs")
        runs = api.simulate(fit.scenario, **changes)
        del changes["simulation"]["runs"]
    comparison = fit.compare(**changes) if has_alternatives(draft.scenario) else None
    estimates, *rest = full_fit_sections(fit, runs, comparison)
    return [estimates, *ahead, *rest]


def draws_of(fit: Fit) -> int:
    return len(next(iter(fit.projection_draws().values())))


def as_projected(fit: Fit, scenario: Scenario) -> list[Scenario]:
    """The alternatives with a run for each draw, to check against the limits."""
    engine = {"engine": fit.engine} if METHODS[fit.method].has_chance else {}
    return [one.replace(runs=draws_of(fit), **engine) for one in alternatives_of(scenario)]


def estimate_changes(request: Request) -> Changes:
    if request.fitted is None and request.has_fitted:
        raise ScenarioError("the scenario has changed since the fit", "fit it again first")
    if request.fitted is None:
        raise ScenarioError("there are no estimates yet", "press Fit first")
    rounded = {name: float(f"{x:.4g}") for name, x in request.fitted.fit.estimates.items()}
    return {("parameters", name): value for name, value in joined_parts(rounded).items()}


def _headlines(fit: Fit) -> list[Headline]:
    found = [(name, value, fit.intervals[name]) for name, value in fit.estimates.items()]
    if fit.r0 is not None and fit.r0_interval:
        found.insert(0, ("R₀", fit.r0, fit.r0_interval))
    return [
        Headline(
            name,
            format_number(value),
            "no interval"
            if np.isnan(low) or low == high
            else f"95%: {format_number(low)} to {format_number(high)}",
        )
        for name, value, (low, high) in found[:_MOST_HEADLINES]
    ]
