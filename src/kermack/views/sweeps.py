"""Plots of an outcome against the swept values."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.comparison.comparison import BaseComparison
from kermack.errors import ScenarioError, suggest
from kermack.results.result import outcome_arrays
from kermack.views import style
from kermack.views.blocks import format_number
from kermack.views.curves import add_legend
from kermack.views.labels import Kind, shown_outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12
_MOST_CELLS_WRITTEN = 64


def plot_sweep(comparison: BaseComparison, outcome: str, ax: "Axes | None" = None) -> "Axes":
    if not comparison.sweep:
        raise ScenarioError("this comparison has no sweep", "add one, or use .plot()")
    shape = [len(values) for values in comparison.sweep.values()]
    results = list(comparison.results.values())[-math.prod(shape) :]
    labels = {
        name: shown.axis + " (share of runs)" * (shown.kind is Kind.CONDITION)
        for name, shown in shown_outcomes(results[0], every=True).items()
    }
    if outcome not in labels:
        raise ScenarioError(f"unknown outcome {outcome!r}", suggest(outcome, labels))
    runs = [outcome_arrays(result)[outcome] for result in results]
    runs = [values[~np.isnan(values)] if not np.isnan(values).all() else values for values in runs]
    means = np.reshape([values.mean() for values in runs], shape)
    if shown_outcomes(results[0], every=True)[outcome].kind is Kind.CONDITION:
        runs = [values.mean(keepdims=True) for values in runs]  # a range of 0 to 1 says nothing
    axes = {path.removeprefix("parameters."): values for path, values in comparison.sweep.items()}
    ax = style.styled(ax)
    if len(shape) == 1:
        _draw_response(ax, axes, means, runs, labels[outcome])
    elif len(shape) == 2:
        _draw_heat_map(ax, axes, means, labels[outcome])
    else:
        _draw_main_effects(ax, axes, means, labels[outcome])
    return ax


def _text(value: Any) -> str:
    return style.literal(f"{value:.4g}" if isinstance(value, float) else value)


def _draw_response(
    ax: "Axes", axes: dict[str, list[Any]], means: np.ndarray, runs: list[np.ndarray], label: str
) -> None:
    ((name, values),) = axes.items()
    numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values, dtype=float) if numeric else np.arange(len(values))
    order = np.argsort(x)
    low, high = np.array([np.quantile(each, (0.05, 0.95)) for each in runs])[order].T
    look: dict[str, Any] = {"color": style.colour(0)}
    if (high > low).any():
        if numeric:
            ax.fill_between(
                x[order], low, high, alpha=0.17, linewidth=0, label="90% of runs", **look
            )
        else:
            ax.vlines(x, low, high, alpha=0.3, linewidth=8, label="90% of runs", **look)
        look["label"] = "mean"
    ax.plot(
        x[order],
        means[order],
        marker="o" if len(x) <= 30 else "",
        linestyle="-" if numeric else "",
        **look,
    )
    if not numeric:
        ax.set_xticks(x, list(map(_text, values)))
    ax.set_xlabel(style.literal(name))
    style.count_axis(ax, label)
    add_legend(ax)


def _draw_heat_map(ax: "Axes", axes: dict[str, list[Any]], means: np.ndarray, label: str) -> None:
    ax.grid(False)
    image = ax.imshow(means.T, cmap=style.HEAT, origin="lower", aspect="auto", interpolation="none")
    for axis, (name, values) in zip((ax.xaxis, ax.yaxis), axes.items(), strict=True):
        ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
        axis.set_ticks(ticks, [_text(values[tick]) for tick in ticks])
        axis.set_label_text(style.literal(name))
    ax.figure.colorbar(image, ax=ax, label=label)
    if means.size <= _MOST_CELLS_WRITTEN:
        for (column, row), value in np.ndenumerate(means):
            colour = "white" if value - means.min() <= 0.6 * np.ptp(means) else style.INK
            ax.text(
                column,
                row,
                format_number(value),
                ha="center",
                va="center",
                color=colour,
                fontsize="small",
            )


def _draw_main_effects(
    ax: "Axes", axes: dict[str, list[Any]], means: np.ndarray, label: str
) -> None:
    """A row for each path, the one that matters most on top."""
    effects = {
        name: np.moveaxis(means, axis, 0).reshape(len(values), -1).mean(axis=1)
        for axis, (name, values) in enumerate(axes.items())
    }
    names = sorted(effects, key=lambda name: float(np.ptp(effects[name])))
    for row, name in enumerate(names):
        effect = effects[name]
        ax.plot(effect, np.full(len(effect), row), marker="o", color=style.colour(0))
        for end, side, shift in ((effect.argmin(), "right", -7), (effect.argmax(), "left", 7)):
            text = _text(axes[name][end])
            ax.annotate(
                text,
                (effect[end], row),
                (shift, 0),
                textcoords="offset points",
                ha=side,
                va="center",
            )
    ax.set_yticks(range(len(names)), list(map(style.literal, names)))
    ax.grid(False)
    ax.margins(0.15)
    ax.set_xlabel(f"{label}, averaged over the other swept values")
