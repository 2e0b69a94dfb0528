"""The sections that follow a fit in its report: runs of the fitted model, and alternatives."""

from collections.abc import Sequence

import pandas as pd

from kermack.comparison.comparison import BaseComparison
from kermack.inference.fitted import BaseFit
from kermack.inference.methods import METHODS
from kermack.results.result import BaseResult, has_curves
from kermack.views.blocks import Chart, Section, Text
from kermack.views.comparisons import comparison_sections
from kermack.views.curves import plot_result
from kermack.views.fit_report import fit_sections
from kermack.views.fits import overlay_data
from kermack.views.results import full_sections


def full_fit_sections(
    fit: BaseFit, runs: BaseResult, comparison: BaseComparison | None
) -> list[Section]:
    outcomes, *rest = full_sections(runs)
    source = "the estimates" if fit.draws is None else "one draw from the posterior"
    source += ", and carries on one history given the data" * METHODS[fit.method].filters
    lead = Text(f"Each run takes {source}." if runs.runs > 1 else "The model at the estimates.")
    sections = [
        *fit_sections(fit),
        Section("The fitted model, simulated", [lead, *outcomes.blocks]),
    ]
    if has_curves(runs):
        curves = rest.pop(0)
        first, *others = curves.blocks
        assert isinstance(first, Chart)
        with_data = Chart(
            lambda ax: overlay_data(fit, plot_result(runs, None, False, ax)), first.caption
        )
        sections.append(Section(curves.title, [with_data, *others]))
    if comparison:
        sections += _retitled(comparison_sections(comparison))
    return sections + rest


def _retitled(sections: Sequence[Section]) -> list[Section]:
    return [
        Section(f"Alternatives: {section.title.lower()}", section.blocks) for section in sections
    ]


def fit_table(fit: BaseFit) -> pd.DataFrame:
    """A row for each draw, time and series."""
    return fit.trajectories.to_dataframe(["draw", "time", "series"]).reset_index()
