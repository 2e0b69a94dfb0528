"""A result's curves over time: medians, and bands where runs differ."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.results.quantiles import LEVELS, exact_quantiles
from kermack.results.result import BaseResult, curve_by_run, curve_quantiles, layout_of, output_of
from kermack.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BANDS = ((0.05, 0.95), (0.25, 0.75))
MEDIAN = LEVELS.index(0.5)
_MOST_GROUP_LINES = 8
_MOST_GROUP_LABELS = 24


def draw_band(
    ax: "Axes",
    x: np.ndarray,
    quantiles: np.ndarray,
    label: str,
    look: dict[str, Any],
    bands: Sequence[tuple[float, float]] = BANDS,
) -> None:
    for low, high in bands:
        lower, upper = quantiles[LEVELS.index(low)], quantiles[LEVELS.index(high)]
        if (upper > lower).any():
            ax.fill_between(x, lower, upper, color=look["color"], alpha=0.17, linewidth=0)
    ax.plot(x, quantiles[MEDIAN], label=style.literal(label), linewidth=1.9, **look)


def add_legend(ax: "Axes") -> None:
    """Beside the axes, where it hides no curve."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.0, 1.0), fontsize="small")


def plot_result(
    result: BaseResult, names: str | Sequence[str] | None, by_group: bool, ax: "Axes | None"
) -> "Axes":
    layout = layout_of(result)
    chosen = [names] if isinstance(names, str) else list(names or ())
    for name in chosen:
        if name not in (known := (*layout.compartments, *layout.transitions)):
            raise ScenarioError(f"unknown compartment {name!r}", suggest(name, known))
    curve_quantiles(result, "infected")  # refuses a result with no curves before a figure opens
    ax = style.styled(ax)
    x = style.time_axis(ax, layout.times, layout.calendar)
    if by_group:
        _draw_groups(ax, x, result, chosen)
    else:
        for name in chosen or layout.compartments:
            look = style.line_style((*layout.compartments, *layout.transitions).index(name))
            draw_band(ax, x, total_quantiles(result, name), name, look)
        only_flows = chosen and set(chosen) <= set(layout.transitions)
        style.count_axis(ax, "People since the previous output time" if only_flows else "People")
        add_legend(ax)
    ax.margins(x=0)
    return ax


def total_quantiles(result: BaseResult, name: str) -> np.ndarray:
    """Quantiles [level, time] of a compartment or transition over all groups."""
    layout = layout_of(result)
    if name in layout.compartments:
        return curve_quantiles(result, "totals")[:, :, layout.compartments.index(name)]
    column = layout.transitions.index(name)
    if len(layout.groups) == 1:
        return curve_quantiles(result, "flows")[:, :, column, 0]
    return exact_quantiles(curve_by_run(result, "flows")[:, :, column].sum(axis=-1))


def _group_shares(result: BaseResult, chosen: Sequence[str]) -> np.ndarray:
    """Quantiles [level, time, group] of the named columns' sum, as a percentage of each group."""
    layout = layout_of(result)
    # Quantiles do not add up, so a sum of compartments needs each run.
    by_run = output_of(result).counts is not None or len(chosen) > 1
    source = curve_by_run if by_run else curve_quantiles
    counts = source(result, "counts")
    people = sum(
        counts[:, :, layout.compartments.index(name)]
        if name in layout.compartments
        else source(result, "flows")[:, :, layout.transitions.index(name)]
        for name in chosen
    )
    sizes = counts[:, 0][:, layout.inside].sum(axis=1)[:, None]
    shares = 100 * np.asarray(people) / np.where(sizes > 0, sizes, np.inf)
    return exact_quantiles(shares) if by_run else shares


def _draw_groups(ax: "Axes", x: np.ndarray, result: BaseResult, chosen: list[str]) -> None:
    layout = layout_of(result)
    if not chosen:
        infected = layout.inside & (False if layout.infected is None else layout.infected)
        chosen = np.array(layout.compartments)[infected].tolist() or [layout.compartments[-1]]
    shares, label = _group_shares(result, chosen), f"{' + '.join(chosen)} (% of the group)"
    if len(layout.groups) <= _MOST_GROUP_LINES:
        for index, group in enumerate(layout.groups):
            draw_band(ax, x, shares[:, :, index], group, style.line_style(index), BANDS[:1])
        style.count_axis(ax, label)
        add_legend(ax)
        return
    rows = np.arange(len(layout.groups))
    mesh = ax.pcolormesh(
        x, rows, shares[MEDIAN].T, cmap=style.HEAT, shading="nearest", rasterized=True
    )
    ticks = rows[:: -(-len(rows) // _MOST_GROUP_LABELS)]
    ax.set_yticks(ticks, [style.literal(layout.groups[row]) for row in ticks], fontsize="small")
    ax.set_ylabel("Group")
    ax.figure.colorbar(mesh, ax=ax, label=style.literal(label))
