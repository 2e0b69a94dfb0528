"""What follows a fit in its report: runs of the fitted model, and its counterfactuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kermack.comparison.comparison import Comparison
from kermack.inference.fitted import Fit
from kermack.results.result import Result, has_curves
from kermack.views.blocks import Chart, Section, Text
from kermack.views.comparisons import comparison_sections
from kermack.views.curves import add_legend
from kermack.views.fits import fit_sections, overlay_data
from kermack.views.results import full_sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def full_fit_sections(fit: Fit, runs: Result, comparison: Comparison | None) -> list[Section]:
    outcomes, *rest = full_sections(runs)
    source = "the estimates" if fit.draws is None else "one draw from the posterior"
    lead = Text(f"Each run takes {source}." if runs.runs > 1 else "The model at the estimates.")
    sections = [
        *fit_sections(fit),
        Section("The fitted model, simulated", [lead, *outcomes.blocks]),
    ]
    if has_curves(runs):
        curves = rest.pop(0)
        first, *others = curves.blocks
        assert isinstance(first, Chart)
        with_data = Chart(lambda ax: _draw_with_data(fit, runs, ax), first.caption)
        sections.append(Section(curves.title, [with_data, *others]))
    if comparison:
        sections += _retitled(comparison_sections(comparison))
    return sections + rest


def _draw_with_data(fit: Fit, runs: Result, ax: "Axes") -> None:
    overlay_data(fit, runs.plot(ax=ax))
    add_legend(ax)


def _retitled(sections: Sequence[Section]) -> list[Section]:
    return [
        Section(f"Alternatives: {section.title.lower()}", section.blocks) for section in sections
    ]
