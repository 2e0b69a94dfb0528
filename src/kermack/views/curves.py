"""A result's curves over time: medians, and bands where runs differ."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.plan.infected import reach
from kermack.readers.nodes import from_python
from kermack.results.curves import Curve, curve_of
from kermack.results.quantiles import LEVELS, exact_quantiles
from kermack.results.result import BaseResult, curve_by_run, curve_quantiles, layout_of, output_of
from kermack.views import style
from kermack.views.labels import curve_axis, is_condition, shared_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BANDS = ((0.05, 0.95), (0.25, 0.75))
MEDIAN = LEVELS.index(0.5)
_DWARFED = 0.05  # a curve below this share of the tallest is too flat to read beside it
_MOST_SCALES = 3
_MOST_GROUP_LINES = 8
_MOST_GROUP_LABELS = 24
_LEGEND_ROWS_AN_INCH = 4.0
_MOST_LEGEND_COLUMNS = 3
_LEGEND_CHARACTERS = 40  # over all its columns


@dataclass(frozen=True)
class Options:
    """What the keywords of `plot` add to the medians."""

    runs: int = 0
    bands: bool = True
    lines: Mapping[str, float] = field(default_factory=dict)  # levels, by their labels

    @classmethod
    def read(cls, runs: Any, bands: Any, line: Any) -> "Options":
        levels = [] if line is None else from_python(line, "line").one_or_more()
        lines = {f"{level.number():,.10g}": level.number() for level in levels}
        return cls(from_python(runs, "runs").integer(0), bool(bands), lines)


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


def draw_curve(
    ax: "Axes",
    x: np.ndarray,
    curve: Curve,
    label: str,
    look: dict[str, Any],
    options: Options,
    bands: Sequence[tuple[float, float]] = BANDS,
    scale: float = 1.0,
) -> None:
    if is_condition(curve.tree) and not curve.so_far:
        draw_band(ax, x, exact_quantiles(curve.by_run.mean(axis=0)[None]), label, look)
        return
    draw_band(ax, x, curve.quantiles * scale, label, look, bands if options.bands else ())
    if options.runs and curve.result.runs > 1:
        singles = curve.by_run[: options.runs].T * scale
        ax.plot(x, singles, color=look["color"], linewidth=0.5, alpha=0.55, zorder=1.5)


def draw_levels(ax: "Axes", lines: Mapping[str, float]) -> None:
    for label, level in lines.items():
        ax.axhline(level, color=style.INK, linestyle="--", linewidth=1)
        style.write_beside(ax, label, level)


def add_legend(ax: "Axes", *others: "Axes") -> None:
    """Beside the axes, where it hides no curve, and never so large that it squeezes them."""
    from matplotlib.lines import Line2D

    entries = [
        e for each in (ax, *others) for e in zip(*each.get_legend_handles_labels(), strict=True)
    ]
    if not entries:
        return
    rows = max(4, int(ax.bbox.height / ax.figure.dpi * _LEGEND_ROWS_AN_INCH))
    columns = min(math.ceil(len(entries) / rows), _MOST_LEGEND_COLUMNS)
    if len(entries) > (room := rows * columns):
        entries[room - 1 :] = [(Line2D([], [], linestyle=""), f"{len(entries) - room + 1} more")]
    longest = _LEGEND_CHARACTERS // columns
    ax.legend(
        [handle for handle, _ in entries],
        ["\n".join(style.shortened(x, longest) for x in label.split("\n")) for _, label in entries],
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1.14 if others else 1.0, 1.0),
        fontsize="small" if columns == 1 else "x-small",
        ncols=columns,
        columnspacing=0.9,
        handlelength=2 if columns == 1 else 1.6,
    )


def plot_result(
    result: BaseResult,
    names: str | Sequence[str] | None,
    by_group: bool | str,
    ax: "Axes | None",
    options: Options | None = None,
) -> "Axes":
    """On new axes, curves whose scales differ get a panel each, and the first is returned."""
    layout, options = layout_of(result), options or Options()
    is_many = isinstance(names, Iterable) and not isinstance(names, str)
    chosen = [] if names is None else [*map(str, names if is_many else [names])]
    curve_quantiles(result, "infected")  # refuses a result with no curves before a figure opens
    if by_group:
        for name in chosen:
            if name not in (known := (*layout.compartments, *layout.transitions)):
                raise ScenarioError(
                    f"by_group shows compartments and transitions, and {name!r} is neither",
                    suggest(name, known),
                )
        if options.runs:
            raise ScenarioError("by_group draws no single runs", "leave out 'runs'")
        labels = layout.groups
        if isinstance(by_group, str):
            axes_known = {"group": labels, **layout.axes}
            labels = axes_known[from_python(by_group, "by_group").choice(axes_known, "axis")]
            labels = tuple(f"{by_group} {x}" if x.isdecimal() else x for x in labels)
        ax = style.styled(ax)
        _draw_groups(ax, result, chosen, labels, options)
        ax.margins(x=0)
        return ax
    curves = [curve_of(result, name) for name in chosen or layout.compartments]
    if ax is not None:
        return draw_curves(curves, options, style.styled(ax))
    by_panel = by_scale(curves)
    height = style.SIZE[1] if len(by_panel) == 1 else 2.6 * len(by_panel)
    axes = style.panels(len(by_panel), 1, (style.SIZE[0], height))
    for panel, some in zip(axes, by_panel, strict=True):
        draw_curves(some, _with_levels_for(some, by_panel, options), panel)
    style.label_edges(axes, 1)
    return axes[0]


def by_scale(curves: Sequence[Curve], dwarfed: float = _DWARFED) -> list[list[Curve]]:
    """People first, from the tallest curves down, and then vectors. Each keeps its order."""
    vectors, panels = _vectors(curves[0].result), []
    for are_vectors in (False, True):
        left = [curve for curve in curves if (curve.name in vectors) == are_vectors]
        for scale in range(1, _MOST_SCALES + 1):
            least = dwarfed * max(map(height_of, left), default=0) * (scale < _MOST_SCALES)
            tall = [curve for curve in left if not 0 < height_of(curve) < least]
            left = [curve for curve in left if curve not in tall]
            panels += [tall] if tall else []
    return panels


def height_of(curve: Curve) -> float:
    """How far from 0 its band reaches."""
    values = abs(curve.quantiles[[LEVELS.index(level) for level in BANDS[0]]])
    return float(values[np.isfinite(values)].max(initial=0))


def _with_levels_for(curves: list[Curve], panels: list[list[Curve]], options: Options) -> Options:
    """Each level goes on the panel whose scale is nearest to it."""

    def nearest(level: float) -> list[Curve]:
        gaps = [
            abs(np.log((max(map(height_of, p)) + 1e-300) / (abs(level) + 1e-300))) for p in panels
        ]
        return panels[int(np.argmin(gaps))]

    lines = {label: level for label, level in options.lines.items() if nearest(level) is curves}
    return Options(options.runs, options.bands, lines)


def draw_curves(curves: Sequence[Curve], options: Options, ax: "Axes") -> "Axes":
    """Vectors go on a second axis, unless there is nothing else."""
    result, used = curves[0].result, Counter[str]()
    x, vectors = style.time_axis(ax, result.times, result.calendar), _vectors(result)
    people = [curve for curve in curves if curve.name not in vectors]
    others = [curve for curve in curves if curve not in people]
    twins = [style.second_axis(ax)] if people and others else []
    for axes, some in zip((ax, *twins), filter(None, (people, others)), strict=True):
        for curve in some:
            colour = style.colour_of(curve.name)
            look = {"color": colour, "linestyle": style.dash(used[colour])}
            draw_curve(axes, x, curve, curve.name, look, options)
            used[colour] += 1
        if axes is ax:
            draw_levels(ax, options.lines)
        label = curve_axis(some[0]) if len(curves) == 1 else shared_axis(some)
        style.count_axis(axes, label if some is people else "Vectors or other hosts")
        axes.margins(x=0)
    if len(curves) > 1 or curves[0].name in vectors:  # otherwise its axis names it
        add_legend(ax, *twins)
    return ax


def _vectors(result: BaseResult) -> set[str]:
    """The compartments `outside` that people never enter, as the dead do."""
    if layout_of(result).inside.all():
        return set()
    try:
        model = result.scenario.model
    except ScenarioError:  # a stored result whose model's file is gone
        return set()
    steps = {(s, t) for each in model.transitions for s in each.sources for t in each.targets if t}
    moving = {name for each in model.transitions for name in (*each.sources, *each.targets)}
    of_people = reach(set(model.compartments) - set(model.outside), steps)
    return {name for name in model.outside if name in moving and name not in of_people}


def _group_shares(result: BaseResult, chosen: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """Quantiles [level, time, label] of the named columns' sum, as a percentage of the groups that
    have each label: of their first size, unless people change group."""
    layout = layout_of(result)
    # Quantiles do not add up, so a sum of compartments needs each run.
    by_run = output_of(result).counts is not None or len(chosen) > 1 or bool(layout.axes)
    source = curve_by_run if by_run else curve_quantiles
    counts = source(result, "counts")
    people = sum(
        counts[:, :, layout.compartments.index(name)]
        if name in layout.compartments
        else source(result, "flows")[:, :, layout.transitions.index(name)]
        for name in chosen
    )
    sizes = (counts if layout.axes else counts[:, :1])[:, :, layout.inside].sum(axis=2)
    if len(distinct := dict.fromkeys(labels)) < len(labels):
        members = [np.array(labels) == label for label in distinct]
        people, sizes = (
            np.stack([np.asarray(x)[..., each].sum(axis=-1) for each in members], axis=-1)
            for x in (people, sizes)
        )
    shares = 100 * np.asarray(people) / np.where(sizes > 0, sizes, np.inf)
    return exact_quantiles(shares) if by_run else shares


def _draw_groups(
    ax: "Axes", result: BaseResult, chosen: list[str], labels: Sequence[str], options: Options
) -> None:
    layout, groups = layout_of(result), [*dict.fromkeys(labels)]
    x = style.time_axis(ax, layout.times, layout.calendar)
    if not chosen:
        infected = layout.inside & (False if layout.infected is None else layout.infected)
        chosen = np.array(layout.compartments)[infected].tolist() or [layout.compartments[-1]]
    shares, label = _group_shares(result, chosen, labels), f"{' + '.join(chosen)} (% of the group)"
    if len(groups) <= _MOST_GROUP_LINES:
        for index, group in enumerate(groups):
            draw_band(
                ax, x, shares[:, :, index], group, style.line_style(index), BANDS[: options.bands]
            )
        draw_levels(ax, options.lines)
        style.count_axis(ax, label)
        add_legend(ax)
        return
    rows = np.arange(len(groups))
    mesh = ax.pcolormesh(
        x, rows, shares[MEDIAN].T, cmap=style.HEAT, shading="nearest", rasterized=True
    )
    ticks = rows[:: -(-len(rows) // _MOST_GROUP_LABELS)]
    ax.set_yticks(ticks, [style.literal(groups[row]) for row in ticks], fontsize="small")
    ax.set_ylabel("Group")
    ax.figure.colorbar(mesh, ax=ax, label=style.literal(label))
