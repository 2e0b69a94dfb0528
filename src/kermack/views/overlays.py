"""One curve of several results: overlaid, or side by side where an overlay could not be read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.comparison.alternatives import BASELINE
from kermack.comparison.comparison import BaseComparison, has_mixed_engines, references_of
from kermack.errors import ScenarioError
from kermack.populations.countries import country_name
from kermack.readers.nodes import from_python
from kermack.results.curves import Curve, curve_of
from kermack.results.result import BaseResult, layout_of, output_of
from kermack.scenario.calendar import Calendar
from kermack.views import style
from kermack.views.blocks import Chart, Drawing
from kermack.views.curves import (
    BANDS,
    MEDIAN,
    Options,
    add_legend,
    draw_curve,
    draw_levels,
    height_of,
)
from kermack.views.labels import curve_axis
from kermack.views.tallies import imports_only_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OVERLAID = 5
_MOST_OF_A_SWEEP = 11
_DWARFED = 0.02  # an alternative that ends an epidemic should look flat, but not vanish
_SINGLE_RUNS = 20
_PANEL_HEIGHT = 1.85


def shown_names(comparison: BaseComparison) -> dict[str, str]:
    """What tables and plots call each result. Among countries, the baseline is its own."""
    names = {name: name for name in comparison.results}
    if BASELINE in names and are_unlike(comparison):
        try:
            country = comparison.results[BASELINE].scenario.section("population").entries()
        except ScenarioError:  # a stored result whose model's file is gone
            country = {}
        if "country" in country and (name := country_name(country["country"])) not in names:
            names[BASELINE] = name
    if has_mixed_engines(comparison):
        return {key: f"{name} (on {comparison.results[key].engine})" for key, name in names.items()}
    return names


def are_unlike(comparison: BaseComparison) -> bool:
    """Whether the results are of different people, whose counts cannot be set side by side."""
    return len({layout_of(result).people for result in comparison.results.values()}) > 1


def results_to_draw(comparison: BaseComparison) -> list[str]:
    """Every named alternative, and evenly spaced points of a long sweep."""
    names = list(comparison.results)
    points = math.prod(map(len, comparison.sweep.values())) if comparison.sweep else 0
    named = len(names) - points
    return names[:named] + names[named :: max(1, math.ceil(points / _MOST_OF_A_SWEEP))]


@dataclass(frozen=True, eq=False)
class Overlay:
    curves: Mapping[str, Curve]  # by the names that are shown
    options: Options = field(default_factory=Options)
    colours: Mapping[str, int] = field(default_factory=dict)  # places in the palette
    behind: Mapping[str, str] = field(default_factory=dict)  # whose curve a panel has in grey
    per_head: bool = False

    @classmethod
    def of(
        cls,
        comparison: BaseComparison,
        curves: Mapping[str, Curve],
        options: Options,
        per_head: bool = False,
    ) -> "Overlay":
        """A result has the same colour in every plot."""
        names = shown_names(comparison)
        order = dict.fromkeys((*results_to_draw(comparison), *curves))
        return cls(
            {names[key]: curve for key, curve in curves.items()},
            options,
            {names[key]: index for index, key in enumerate(order)},
            {names[a]: names[b] for a, b in references_of(comparison).items() if b in curves},
            per_head,
        )

    @property
    def scales_differ(self) -> bool:
        heights = [height_of(curve) * self._scale(curve) for curve in self.curves.values()]
        return any(0 < height < _DWARFED * max(heights) for height in heights)

    @property
    def needs_panels(self) -> bool:
        return len(self.curves) > _MOST_OVERLAID or self.scales_differ

    @property
    def _mostly_die_out(self) -> bool:
        """Then the medians show nothing of the runs that matter."""
        return all(
            output_of(curve.result).counts is not None
            and abs(curve.quantiles[MEDIAN]).max() < _DWARFED * height_of(curve)
            for curve in self.curves.values()
        )

    def block(self, caption: str) -> Chart | Drawing:
        if self._mostly_die_out and not self.options.runs:
            with_runs = replace(self, options=replace(self.options, runs=_SINGLE_RUNS))
            return with_runs.block(f"{caption} Most runs stay near 0; thin lines are single runs.")
        if any(self._imports(curve) is not None for curve in self.curves.values()):
            caption += " The dotted line is what imports alone would give."
        if not self.needs_panels:
            return Chart(self.draw, caption, (style.SIZE[0], 3.6))
        note = " Each panel has its own scale." * self.scales_differ
        if self.behind and not self.scales_differ:
            note = f" In grey is {' or '.join(dict.fromkeys(self.behind.values()))}."
        return Drawing(lambda: style.figure_of(self.draw_panels(detached=True)), caption + note)

    def draw(self, ax: "Axes") -> "Axes":
        for index, name in enumerate(self.curves):
            self._draw_one(ax, name, style.line_style(self.colours.get(name, index)))
        self._finish(ax, next(iter(self.curves.values())))
        add_legend(ax)
        return ax

    def draw_panels(self, detached: bool = False) -> "Axes":
        count, is_shared = len(self.curves), not self.scales_differ
        columns = 2 if count in (2, 4) else 3 if count in (3, 5, 6, 9) else 4
        size = style.SIZE[0], 0.7 + _PANEL_HEIGHT * math.ceil(count / columns)
        axes = style.panels(count, columns, size, detached, same_scale=is_shared)
        for index, (ax, name) in enumerate(zip(axes, self.curves, strict=True)):
            self._draw_one(ax, name, {"color": style.colour(self.colours.get(name, index))})
            if is_shared and name in self.behind:
                other = self.curves[self.behind[name]]
                values = other.quantiles[MEDIAN] * self._scale(other)
                ax.plot(self._x(ax, other.result), values, color="#B5B5B5", linewidth=1, zorder=1)
            style.panel_title(ax, name)
        for ax, curve in zip(axes, self.curves.values(), strict=True):
            self._finish(ax, curve)
        style.label_edges(axes, columns)
        return axes[0]

    def _draw_one(self, ax: "Axes", name: str, look: dict[str, Any]) -> None:
        curve = self.curves[name]
        x, scale = self._x(ax, curve.result), self._scale(curve)
        draw_curve(ax, x, curve, name, look, self.options, BANDS[:1], scale)

    def _finish(self, ax: "Axes", curve: Curve) -> None:
        if (line := self._imports(curve)) is not None:
            x, values = self._x(ax, curve.result), line * self._scale(curve)
            ax.plot(x, values, color=style.INK, linestyle=":", label="imports only")
        draw_levels(ax, self.options.lines)
        style.count_axis(ax, curve_axis(curve) + " (% of the population)" * self.per_head)
        ax.margins(x=0)

    @staticmethod
    def _imports(curve: Curve) -> np.ndarray | None:
        return imports_only_line(curve.result) if curve.name == "infections" else None

    def _x(self, ax: "Axes", result: BaseResult) -> np.ndarray:
        is_dated = all(curve.result.calendar.start for curve in self.curves.values())
        calendar = result.calendar if is_dated else Calendar(result.calendar.unit)
        return style.time_axis(ax, result.times, calendar)

    def _scale(self, curve: Curve) -> float:
        return 100 / (sum(layout_of(curve.result).people) or 1) if self.per_head else 1.0


def plot_overlay(
    comparison: BaseComparison,
    text: str,
    only: str | Sequence[str] | None,
    options: Options,
    ax: "Axes | None",
) -> "Axes":
    curves, errors = {}, []
    for name in results_to_draw(comparison) if only is None else _chosen(comparison, only):
        try:
            curves[name] = curve_of(comparison.results[name], text)
        except ScenarioError as error:  # the alternatives' models may differ
            errors.append(error)
    if not curves:
        raise errors[0]
    overlay = Overlay.of(comparison, curves, options)
    needs_panels = overlay.needs_panels  # refuses results with no curves before a figure opens
    return overlay.draw_panels() if needs_panels and ax is None else overlay.draw(style.styled(ax))


def _chosen(comparison: BaseComparison, only: str | Sequence[str]) -> list[str]:
    keys = {name: key for key, name in shown_names(comparison).items()}
    keys |= {BASELINE: next(iter(comparison.results))} | {key: key for key in comparison.results}
    node = from_python(only, "only")
    if not node.one_or_more():
        raise node.error("no alternative is named", "name one, or leave it out")
    return [keys[item.choice(keys, "alternative")] for item in node.one_or_more()]
