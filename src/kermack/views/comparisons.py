"""The summary sections and overlay plots of a comparison."""

import math
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from kermack.comparison.comparison import (
    BaseComparison,
    has_mixed_engines,
    is_of_engines,
    labelled_results,
)
from kermack.errors import ScenarioError, suggest
from kermack.results.result import BaseResult, curve_quantiles, has_curves, layout_of, provenance_of
from kermack.scenario.calendar import Calendar
from kermack.scenario.export import export_yaml
from kermack.scenario.scenario import Scenario
from kermack.views import style
from kermack.views.blocks import Block, Chart, Grid, Section, Text, format_number, percent
from kermack.views.curves import BANDS, add_legend, draw_band, total_quantiles
from kermack.views.results import contact_sections, outcome_labels, run_description, setup_section
from kermack.views.sweeps import plot_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = {"infected": "People infected", "infections": "Infections so far"}
_MOST_CURVES = 12


def comparison_sections(comparison: BaseComparison) -> list[Section]:
    results = list(comparison.results.values())
    sections = [Section("Outcomes", _outcome_blocks(comparison))]
    if any(result.measures is not None for result in results):
        from kermack.views.tallies import compared_tally_sections

        sections += compared_tally_sections(labelled_results(comparison))
    if all(map(has_curves, results)):
        bands = (
            " Lines are medians; bands hold 90% of runs."
            if any(r.runs > 1 for r in results)
            else ""
        )
        charts = [
            Chart(partial(plot_overlay, comparison, curve), f"{label}.{bands}")
            for curve, label in _CURVES.items()
        ]
        sections.append(Section("Over time", charts))
    if comparison.sweep:
        charts = [
            Chart(partial(plot_sweep, comparison, outcome)) for outcome in ("infections", "peak")
        ]
        sections.append(Section("Sweep", charts))
    return sections


def _outcome_blocks(comparison: BaseComparison) -> list[Block]:
    results = labelled_results(comparison)
    table, (first_name, first) = comparison.table.set_axis([*results]), next(iter(results.items()))
    labels, by_chance = (
        outcome_labels(first.calendar),
        any(r.runs > 1 for r in comparison.results.values()),
    )
    outcomes = table[list(labels)].assign(attack_rate=table["attack_rate"].map(percent))
    blocks: list[Block] = [Grid(outcomes.rename(columns=labels).rename_axis(None))]
    if len({(result.engine, result.runs) for result in comparison.results.values()}) == 1:
        blocks.insert(0, Text(f"Each row is {'the mean of ' * by_chance}{run_description(first)}."))
    elif by_chance:
        on = (
            ""
            if is_of_engines(comparison) or has_mixed_engines(comparison)
            else f" of {first.engine}"
        )
        blocks.insert(0, Text(f"Means over runs{on}, with seed {first.seed}."))
    if has_mixed_engines(comparison):
        blocks.append(Text("The rows ran on different engines, which adds to their differences."))
    if len(table) == 1:
        return blocks
    fewer = (
        ("Fewer infections", "Lower peak")
        if is_of_engines(comparison)
        else ("Infections averted", "Peak lowered by")
    )
    headings = (*fewer, f"Peak later by ({first.calendar.unit}s)")
    differences = pd.DataFrame(
        {
            heading: [_with_interval(row, column) for _, row in table.iloc[1:].iterrows()]
            for heading, column in zip(
                headings, ("infections_averted", "peak_averted", "peak_delay"), strict=True
            )
        },
        index=table.index[1:].rename(None),
    )
    spread = ": the mean, and in brackets the range of 95% of paired runs" if by_chance else ""
    return [*blocks, Text(f"Against {first_name}{spread}."), Grid(differences)]


def _with_interval(row: pd.Series, column: str) -> str:
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return format_number(row[column]) + (
        f" ({format_number(low)} to {format_number(high)})" if low < high else ""
    )


def plot_overlay(comparison: BaseComparison, curve: str, ax: "Axes | None" = None) -> "Axes":
    results = comparison.results
    known = dict.fromkeys(
        (*_CURVES, *(name for r in results.values() for name in layout_of(r).compartments))
    )
    if curve not in known:
        raise ScenarioError(f"unknown curve {curve!r}", suggest(curve, known))
    shown = _to_show(comparison)
    dated = all(result.calendar.start for result in shown.values())
    ax = style.styled(ax)
    for index, (name, result) in enumerate(shown.items()):
        if curve in _CURVES or curve in layout_of(result).compartments:
            values = (
                curve_quantiles(result, curve)
                if curve in _CURVES
                else total_quantiles(result, curve)
            )
            x = style.time_axis(
                ax, result.times, result.calendar if dated else Calendar(result.calendar.unit)
            )
            draw_band(ax, x, values, name, style.line_style(index), BANDS[:1])
    if curve == "infections":
        _draw_imports(ax, next(iter(shown.values())), dated)
    style.count_axis(ax, _CURVES.get(curve, f"People in {curve}"))
    ax.margins(x=0)
    add_legend(ax)
    return ax


def _to_show(comparison: BaseComparison) -> dict[str, BaseResult]:
    """Every named alternative, and evenly spaced points of a long sweep."""
    results = labelled_results(comparison)
    names = list(results)
    named = len(names) - (math.prod(map(len, comparison.sweep.values())) if comparison.sweep else 0)
    spacing = max(1, math.ceil((len(names) - named) / _MOST_CURVES))
    return {name: results[name] for name in names[:named] + names[named::spacing]}


def _draw_imports(ax: "Axes", result: BaseResult, dated: bool) -> None:
    if result.measures is not None:
        from kermack.views.tallies import imports_only_line

        if (line := imports_only_line(result)) is not None:
            x = result.calendar.dates(result.times) if dated else result.times
            ax.plot(x, line, color=style.INK, linestyle=":", label="imports only")


def full_comparison_sections(comparison: BaseComparison, scenario: Scenario) -> list[Section]:
    """Everything that the command line and the report say of a comparison."""
    first = next(iter(comparison.results.values()))
    inputs = provenance_of(first).inputs
    written = export_yaml(scenario.replace(seed=first.seed).root, strict=False)
    return [
        *comparison_sections(comparison),
        *(contact_sections(inputs.plan) if inputs else []),
        setup_section(first, f"Parameters of {next(iter(comparison.results))}", written),
    ]
