"""A chart for each of a scenario's own outcomes, with the levels that conditions set for it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.plan.evaluation import compute_constant
from kermack.results.curves import Curve, infected_curve
from kermack.results.result import BaseResult, describe, layout_of, outcome_arrays, provenance_of
from kermack.scenario.expressions import Call, Expression, Name, as_text, names_in, walk
from kermack.scenario.outcomes import Outcome, summaries_in
from kermack.views import numbers, style
from kermack.views.labels import Kind, ShownOutcome, comparisons_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 40
_MOST_LEVELS = 4
_ON_THE_CURVE = ("final", "peak", "at", "sum")  # summaries in the units of the curve that is drawn


@dataclass(frozen=True)
class Subject:
    """The curve that a summary reads."""

    tree: Expression
    groups: tuple[int, ...] | None
    so_far: bool = False

    def curve(self, result: BaseResult, name: str) -> Curve:
        """Groups are numbered within each result, whose populations may differ."""
        if self.tree in _BUILT_IN_CURVES:
            return infected_curve(result, self.so_far)
        (own,) = (each for each in layout_of(result).own_outcomes if each.name == name)
        return Curve(result, self.tree, own, self.so_far)


_BUILT_IN_CURVES = (Name(".infected"), Name(".incidence"))
_OF_BUILT_IN = {
    "peak": Subject(_BUILT_IN_CURVES[0], None),
    "infections": Subject(_BUILT_IN_CURVES[1], None, so_far=True),
}


def subject_of(outcome: Outcome) -> Subject | None:
    """None unless it reads just one curve itself."""
    found = {_subject(summary, outcome) for summary in summaries_in(outcome.tree)}
    named = names_in(outcome.tree) - outcome.parameters
    found = found or {subject for name, subject in _OF_BUILT_IN.items() if name in named}
    return found.pop() if len(found) == 1 else None


def _subject(summary: Call, of: Outcome) -> Subject:
    tree = summary.arguments[0]
    if len(compared := {quantity for quantity, _ in comparisons_in(tree, of)} - {Name("t")}) == 1:
        return Subject(compared.pop(), of.groups)
    return Subject(tree, of.groups, summary.operator == "sum")


def levels_for(wanted: Subject | Outcome, results: Sequence[BaseResult]) -> dict[str, float]:
    """Where any outcome sets this curve, or this other outcome, against a level: by label."""
    levels: dict[str, float] = {}
    for result in results:
        own = {outcome.name: outcome for outcome in layout_of(result).own_outcomes}
        for outcome in own.values():
            for quantity, level in comparisons_in(outcome.tree, outcome):
                if _is_about(wanted, quantity, outcome, own):
                    levels.update(_level(level, result))
    return levels if len(levels) <= _MOST_LEVELS else {}


def _is_about(
    wanted: Subject | Outcome, quantity: Expression, of: Outcome, own: Mapping[str, Outcome]
) -> bool:
    inside = (node for summary in summaries_in(of.tree) for node in walk(summary.arguments[0]))
    if any(node is quantity for node in inside):
        return wanted == Subject(quantity, of.groups)
    if isinstance(quantity, Name):
        if quantity.name not in own:
            return wanted == _OF_BUILT_IN.get(quantity.name)
        of = own[quantity.name]
        quantity = of.tree
    if isinstance(wanted, Outcome):
        return (wanted.tree, wanted.groups) == (quantity, of.groups)
    if isinstance(quantity, Call) and quantity.operator in _ON_THE_CURVE:
        return wanted == Subject(quantity.arguments[0], of.groups, quantity.operator == "sum")
    return False


def _level(tree: Expression, result: BaseResult) -> Iterator[tuple[str, float]]:
    constants = provenance_of(result).constants
    if names_in(tree) <= constants.keys():  # one that changes over time is no line
        values = compute_constant(tree, constants, len(layout_of(result).groups))
        level, is_named = float(np.median(values)), bool(names_in(tree))
        name = f"{'median ' * bool(np.ptp(values))}{as_text(tree)}: " * is_named
        yield name + numbers.figure(level), level


def plot_spread(
    shown: ShownOutcome, result: BaseResult, levels: Mapping[str, float], ax: "Axes"
) -> "Axes":
    """A histogram of an outcome over the runs."""
    values = outcome_arrays(result)[shown.name].astype(float)
    values = values[np.isfinite(values)]
    bins = min(_MOST_BINS, round(2 * len(values) ** 0.5))
    heights, edges = np.histogram(values, style.even_bins(values, bins))
    ax.stairs(heights, _on_the_axis(ax, shown, edges), fill=True, color=style.colour(0), alpha=0.75)
    _draw_levels(ax, shown, levels)
    style.count_axis(ax, "Runs")
    return ax


def plot_by_alternative(
    shown: ShownOutcome, results: Mapping[str, BaseResult], levels: Mapping[str, float], ax: "Axes"
) -> "Axes":
    """A row for each result: the chance of a condition, or else the mean and the range of runs."""
    for row, result in enumerate(results.values()):
        values, colour = outcome_arrays(result)[shown.name], style.colour(row)
        found = describe(values)
        write = partial(ax.annotate, textcoords="offset points", va="center", fontsize="small")
        if shown.kind is Kind.CONDITION:
            ax.barh(row, 100 * values.mean(), 0.62, color=colour)
            write(shown.estimate(values), (100 * values.mean(), row), (4, 0))
        elif found["mean"] is None:
            write(shown.estimate(values), (0, row), (4, 0), xycoords=("axes fraction", "data"))
        elif result.runs == 1 and shown.kind is not Kind.MOMENT:
            ax.barh(row, _on_the_axis(ax, shown, values), 0.62, color=colour)
            write(shown.estimate(values), (max(values[0], 0), row), (4, 0))
            ax.margins(x=0.14)
        else:
            low, mean, high = (found[key] for key in ("low", "mean", "high"))
            x = _on_the_axis(ax, shown, np.array([low, mean, high]))
            ax.plot(x[::2], [row, row], color=colour, linewidth=2.5, alpha=0.6)
            ax.plot(x[1], row, "o", color=colour, clip_on=False)
    if shown.kind is Kind.CONDITION:
        ax.set(xlim=(0, 112), xticks=range(0, 101, 20))
        ax.set_xlabel(style.literal(f"{shown.label} (% of runs)"))
    elif shown.kind is not Kind.MOMENT:
        ax.update_datalim([(0, 0)], updatey=False)
    _draw_levels(ax, shown, levels)
    if shown.kind is not Kind.MOMENT and ax.dataLim.x0 >= 0:
        ax.set_xlim(left=0)
    style.row_axis(ax, list(results))
    return ax


def rows_size(count: int) -> tuple[float, float]:
    return style.SIZE[0], 0.95 + 0.3 * count


def _on_the_axis(ax: "Axes", shown: ShownOutcome, values: np.ndarray) -> np.ndarray:
    """Label the x axis, and give the positions of some values on it."""
    calendar = shown.layout.calendar
    if shown.kind is Kind.MOMENT and calendar.start:
        from matplotlib.dates import date2num

        values = date2num(style.time_axis(ax, values, calendar))
    else:
        is_share = shown.kind is Kind.SHARE
        ax.xaxis.set_major_formatter(style.as_percentage if is_share else style.with_commas)
        ax.locator_params(axis="x", nbins=6)  # millions are wide
    is_dated = shown.kind is Kind.MOMENT and calendar.start
    ax.set_xlabel(style.literal(shown.label if is_dated else shown.axis))
    return values


def _draw_levels(ax: "Axes", shown: ShownOutcome, levels: Mapping[str, float]) -> None:
    for label, level in levels.items() if shown.kind is not Kind.CONDITION else ():
        x = _on_the_axis(ax, shown, np.array([level]))[0]
        ax.axvline(x, color=style.INK, linestyle="--", linewidth=1)
        text = shown.format(level) if shown.kind is Kind.MOMENT else label
        above: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
        }
        ax.annotate(style.literal(text), (x, 1), (0, 3), ha="center", fontsize="small", **above)
