"""The summary sections and plots of a sensitivity analysis."""

from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kermack.comparison.alternatives import BASELINE
from kermack.comparison.sensitivity import BaseSensitivity, Response, sample_of
from kermack.readers.nodes import from_python
from kermack.views import style
from kermack.views.blocks import Block, Drawing, Grid, Section, Text
from kermack.views.labels import Kind, gain_heading, shown_outcomes
from kermack.views.results import ending_time, setup_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEADING = 3
_LEADING = 0.02  # the least total index of an input that is worth a panel
_MOST_BARS = 12
_MOST_DOTS = 1024
_MOST_CHARTS = 24
_TREND_BINS = 12


def sensitivity_sections(found: BaseSensitivity) -> list[Section]:
    results, responses = sample_of(found)
    first, shown = results[BASELINE], shown_outcomes(results[BASELINE])
    names = [name for name, outcome in shown.items() if outcome.is_users] or list(shown)
    wanted = [response for response in responses if response.outcome in names]
    known = [each for each in wanted if found.table.loc[each.name].notna().all(axis=None)]
    blocks: list[Block] = []
    if known:
        rows = {_label(found, each): found.table.loc[each.name, "total"] for each in known}
        totals = pd.DataFrame(rows).T.rename_axis(columns=None)
        totals = totals[totals.mean().sort_values(ascending=False).index]
        meaning = (
            "The share of each outcome's variance that an input has a hand in (its total Sobol "
            "index). Where inputs act together, a row adds up to over 100%."
        )
        blocks += [Grid(totals.map("{:.0%}".format)), Text(meaning)]
    for response in (each for each in wanted if each not in known):
        is_partial = np.isnan(responses[response]).any()
        why = "some runs have no value for it" if is_partial else "it hardly varies"
        blocks.append(Text(f"{_label(found, response)}: no indices, since {why}."))
    how = f"{found.simulations:,} runs of the {first.engine} engine, from {found.runs:,} points"
    blocks.append(Text(f"{how} with seed {first.seed}."))
    caption = "Whiskers are 95% intervals. Dots are runs, and a line joins their means."
    sections = [Section(f"What the outcomes by {ending_time(first)} turn on", blocks)]
    for name, responses_of in groupby(known[:_MOST_CHARTS], lambda each: each.alternative):
        charts = [Drawing(partial(_figure, found, each), caption) for each in responses_of]
        title = "Each outcome" if name is None else f"What is averted by {name}"
        sections.append(Section(title, charts, folded=name is not None))
    return [*sections, setup_section(first)]


def _label(found: BaseSensitivity, response: Response) -> str:
    outcome = shown_outcomes(sample_of(found)[0][BASELINE]).get(response.outcome)
    if outcome is None:
        return response.name
    if response.alternative is None:
        return outcome.label
    return f"{response.alternative}: {gain_heading(outcome).replace(': ', ', ')}"


def plot_sensitivity(found: BaseSensitivity, outcome: str | None, ax: "Axes | None") -> "Axes":
    responses = {response.name: response for response in sample_of(found)[1]}
    varying = [name for name in responses if found.table.loc[name].notna().all(axis=None)]
    node = from_python(outcome or (varying or list(responses))[0], "outcome")
    if node.choice(responses, "outcome") not in varying:
        raise node.error(
            f"{node.value!r} has no indices: it does not vary, or some runs have no value for it",
            "choose another outcome",
        )
    if ax is not None:
        return _draw_bars(found, responses[node.value], style.styled(ax))
    return _figure(found, responses[node.value], detached=False).axes[0]


def _figure(found: BaseSensitivity, response: Response, detached: bool = True) -> Any:
    results, responses = sample_of(found)
    draws = results[response.alternative or BASELINE].draws.combine_first(results[BASELINE].draws)
    totals = found.table.loc[response.name, "total"].sort_values(ascending=False)
    leading = [name for name in totals.index if name in draws and totals[name] >= _LEADING]
    leading, bars = leading[:_MOST_LEADING], 1.1 + 0.36 * min(len(totals), _MOST_BARS)
    heights = [bars, *[2.1] * bool(leading)]
    figure = style.new_figure((style.SIZE[0], sum(heights)), detached)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    _draw_bars(found, response, style.styled(parts[0].add_subplot()))
    if leading:
        axes = parts[1].subplots(1, len(leading), sharey=True, squeeze=False)[0]
        for ax, name in zip(axes, leading, strict=True):
            _draw_dots(style.styled(ax), draws[name].to_numpy()[: found.runs], responses[response])
            ax.set_xlabel(style.literal(name))
        axes[0].set_ylabel(style.literal(style.shortened(_unit(found, response), 28)))
    return figure


def _unit(found: BaseSensitivity, response: Response) -> str:
    outcome = shown_outcomes(sample_of(found)[0][BASELINE]).get(response.outcome)
    if outcome is None:
        return response.outcome
    time = f"{outcome.layout.calendar.unit.capitalize()}s"
    units = {
        Kind.PEOPLE: "People",
        Kind.CONDITION: "Chance",
        Kind.DURATION: time,
        Kind.MOMENT: time,
    }
    return units.get(outcome.kind, outcome.label)


def _draw_bars(found: BaseSensitivity, response: Response, ax: "Axes") -> "Axes":
    table = 100 * found.table.loc[response.name].sort_values("total", ascending=False)[:_MOST_BARS]
    rows = np.arange(len(table))
    for index, (key, label) in enumerate({"first": "alone", "total": "in all"}.items()):
        errors = abs(table[[f"{key}_low", f"{key}_high"]].to_numpy().T - table[key].to_numpy())
        look: dict[str, Any] = {"color": style.colour(5 * (1 - index)), "ecolor": style.INK}
        thin = {"linewidth": 0.9}
        at = rows + 0.38 * (index - 0.5)
        ax.barh(at, table[key], 0.38, xerr=errors, error_kw=thin, label=label, **look)
    style.row_axis(ax, list(table.index))
    ax.set(xlim=(0, 100), xlabel="Share of the variance (%)")
    ax.set_title(style.literal(_label(found, response)), loc="left", fontsize="medium")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _draw_dots(ax: "Axes", x: np.ndarray, y: np.ndarray) -> None:
    ax.scatter(
        x[:_MOST_DOTS], y[:_MOST_DOTS], 5, style.colour(0), alpha=0.3, linewidths=0, rasterized=True
    )
    bins = np.array_split(np.argsort(x), min(_TREND_BINS, len(x) // 8))
    ax.plot([x[rows].mean() for rows in bins], [y[rows].mean() for rows in bins], color=style.INK)
    ax.yaxis.set_major_formatter(style.with_commas)
    ax.tick_params(labelsize="small")
    ax.locator_params(axis="x", nbins=5)
