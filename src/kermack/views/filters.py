"""A particle filter's plots."""

from typing import TYPE_CHECKING

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.inference.filtering.single import BaseFilterResult, run_of
from kermack.scenario.calendar import Calendar
from kermack.views import style
from kermack.views.curves import add_legend
from kermack.views.fits import draw_data, quantiles_over_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_filter(result: BaseFilterResult, series: str | None, ax: "Axes | None") -> "Axes":
    run = run_of(result)
    observer, calendar = run.problem.observer, run.problem.settings.calendar
    names = [each.name for each in observer.series]
    if series is not None and series not in names:
        raise ScenarioError(f"unknown series {series!r}", suggest(series, names))
    below = None
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(style.SIZE[0], 5.4), layout="constrained")
        ax, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        plot_ess(observer.data.times, result.ess.values, calendar, below)
    x = style.time_axis(style.styled(ax), observer.data.times, calendar)
    means, spreads = run.expected
    expected = observer.observe(means, spreads, result.seed, np.arange(len(means)))
    chosen = range(len(names)) if series is None else [names.index(series)]
    is_alone = len(chosen) == 1
    for k in chosen:
        colour, (low, median, high) = (
            style.colour(k),
            quantiles_over_runs(expected[..., k], _LEVELS),
        )
        label = "90% expected from earlier data" * is_alone
        ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0, label=label)
        label = "Median" if is_alone else style.literal(names[k])
        ax.plot(x, median, color=colour, linewidth=1.2, label=label)
        draw_data(
            ax, x, observer.data.exact[:, k], "Data" * is_alone, style.INK if is_alone else colour
        )
    style.count_axis(ax, names[chosen[0]] if is_alone else "Observed value")
    if min(np.nanmin(observer.data.values[:, k]) for k in chosen) < 0:
        ax.autoscale(axis="y")
    if below:
        ax.set_xlabel("")
    add_legend(ax)
    return ax


_LEVELS = (0.05, 0.5, 0.95)


def plot_ess(times: np.ndarray, ess: np.ndarray, calendar: Calendar, ax: "Axes | None") -> "Axes":
    ax, seen = style.styled(ax), ~np.isnan(ess)
    x = style.time_axis(ax, times, calendar)
    ax.plot(x[seen], np.maximum(ess[seen], 1), color=style.colour(2), linewidth=1)
    ax.set_yscale("log")
    ax.set_ylim(bottom=1)
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    ax.set_ylabel("Effective particles")
    return ax
