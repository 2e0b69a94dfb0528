"""The sections that follow a fit in its report: runs of the fitted model, and alternatives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from kermack.comparison.comparison import BaseComparison
from kermack.engines.catalogue import capabilities_of
from kermack.inference.fitted import BaseFit
from kermack.inference.methods import METHODS
from kermack.readers.wording import listed
from kermack.results.result import BaseResult, has_curves
from kermack.views.blocks import Chart, Section, Text
from kermack.views.comparisons import comparison_sections
from kermack.views.fit_report import fit_sections
from kermack.views.fits import overlay_data
from kermack.views.results import full_sections

_AFRESH = (
    "These are new outbreaks with the fitted parameters, and not the one that was observed. By "
    "chance they may die out, or grow far larger."
)


def full_fit_sections(
    fit: BaseFit, runs: BaseResult, comparison: BaseComparison | None
) -> list[Section]:
    outcomes, *rest = full_sections(runs)
    source = "the estimates" if fit.draws is None else "one draw from the posterior"
    source += ", and carries on one history given the data" * METHODS[fit.method].filters
    lead = Text(f"Each run takes {source}." if runs.runs > 1 else "The model at the estimates.")
    estimates, *checks = fit_sections(fit)
    if uncertain := runs.scenario.uncertain:
        held = (
            f"The fit held {listed(uncertain)} fixed, and only the runs that follow it draw them."
        )
        estimates = replace(estimates, blocks=[*estimates.blocks, Text(held)])
    compared = _retitled(comparison_sections(comparison)) if comparison else []
    if compared and capabilities_of(runs.engine).has_chance and not METHODS[fit.method].filters:
        compared[0] = replace(compared[0], blocks=[Text(_AFRESH), *compared[0].blocks])
    sections = [
        estimates,
        *compared[:1],
        *checks,
        Section("The fitted model, simulated", [lead, *outcomes.blocks]),
    ]
    if has_curves(runs):
        curves = rest.pop(0)
        charts = [_with_data(fit, chart) for chart in curves.blocks]
        sections.append(Section(curves.title, charts, folded=len(charts) > 1))
    return sections + compared[1:] + rest


def _with_data(fit: BaseFit, chart: Any) -> Chart:
    return Chart(lambda ax: overlay_data(fit, chart.draw(ax)), chart.caption, chart.size)


def _retitled(sections: Sequence[Section]) -> list[Section]:
    return [
        Section(f"Alternatives: {section.title[0].lower()}{section.title[1:]}", section.blocks)
        for section in sections
    ]


def fit_table(fit: BaseFit) -> pd.DataFrame:
    """A row for each draw, time and series."""
    return fit.trajectories.to_dataframe(["draw", "time", "series"]).reset_index()
