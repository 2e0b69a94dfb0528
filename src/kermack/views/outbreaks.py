"""Plots that set a simulation beside its theory."""

from typing import TYPE_CHECKING

import numpy as np

from kermack.scenario.calendar import Calendar
from kermack.theory.outbreaks import Phases
from kermack.views import style
from kermack.views.curves import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 60


def plot_final_sizes(
    attack_rates: np.ndarray, major: np.ndarray, predicted: float | None, ax: "Axes | None" = None
) -> "Axes":
    ax, shown = style.styled(ax), 100 * attack_rates
    edges = style.even_bins(shown, _BINS)
    kinds = [(shown[~major], "Minor outbreaks", 5), (shown[major], "Large outbreaks", 1)]
    if major.all():
        kinds = [(shown, "Runs", 1)]
    for values, label, index in kinds:
        if len(values):
            ax.hist(values, edges.tolist(), color=style.colour(index), label=label)
    if predicted is not None:
        ax.axvline(100 * predicted, color=style.INK, linestyle="--", linewidth=1.2, label="Theory")
    ax.set_xlabel("Attack rate (%)")
    style.count_axis(ax, "Runs")
    add_legend(ax)
    return ax


def plot_phases(
    times: np.ndarray,
    calendar: Calendar,
    infected: np.ndarray,
    phases: Phases,
    growth_rate: float,
    ax: "Axes | None" = None,
) -> "Axes":
    ax = style.styled(ax)
    x, top = style.time_axis(ax, times, calendar), 1.15 * infected.max()
    ax.plot(x, infected, color=style.colour(1), linewidth=1.9, label="Simulated")
    if growth_rate > 0:
        # The first cases have yet to settle into steady growth, so the line starts from later.
        tie = int(np.argmax(infected >= min(0.03 * top, 20 * max(infected[0], 1))))
        line = infected[tie] * np.exp(np.minimum(growth_rate * (times - times[tie]), 50))
        shown = slice(int(np.searchsorted(line, top)) + 1)
        ax.plot(x[shown], line[shown], "--", color=style.INK, linewidth=1.2, label="Exponential")
    ends = [times[0], phases.growth_ends, phases.decline_begins or times[-1], times[-1]]
    for index, name in enumerate(("Growth", "Peak", "Decline")):
        moments = np.array([ends[index], (ends[index] + ends[index + 1]) / 2, ends[index + 1]])
        if moments[2] > moments[0]:
            start, middle, end = style.time_axis(ax, moments, calendar)
            ax.axvspan(start, end, color=style.MUTED, alpha=0.14 * (index == 1), linewidth=0)
            ax.annotate(name, (middle, 1.01), xycoords=("data", "axes fraction"), ha="center")
    style.count_axis(ax, "People infected")
    ax.set_ylim(top=top)
    ax.margins(x=0)
    add_legend(ax)
    return ax
