"""A model's flow diagram: a box for each compartment and an arrow for each transition."""

import textwrap
from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.plan.infected import reach
from kermack.scenario.expressions import Expression, call
from kermack.scenario.model import Model, WrittenTransition
from kermack.theory.plain_text import PRODUCT, as_text
from kermack.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lengths are in inches at full size; a smaller figure scales the lettering with them.
_ROW, _HALF_HEIGHT, _STUB, _LETTER = 1.35, 0.21, 0.5, 0.078
_WIDEST = 13
_WRAP, _LONGEST_LABEL = 20, 50
_ALONG = np.linspace(0, 1, 81)[:, None]
_BENDS = (0.0, 0.3, -0.3, 0.5, -0.5, 0.75, -0.75, 1.05, -1.05)
_STUB_DIRECTIONS = np.array(
    [(0, -1), (0, 1), (-1, 0), (1, 0), (0.6, -0.8), (-0.6, 0.8), (0.6, 0.8)]
)
_ROUNDED = "round,pad=0,rounding_size=0.07"
_MOST_ARROWS_ROUTED = 120
Ends = tuple[str | None, str | None]


class _DiagramLayout:
    """The positions of boxes, arrows and labels.

    Columns follow the declared order of the flow; vectors and reservoirs have rows below.
    """

    def __init__(self, model: Model) -> None:
        self.labels = _labels(model)
        self.halves = {
            name: np.array([max(0.26, 0.14 + 0.05 * len(_cut(name, 18))), _HALF_HEIGHT])
            for name in model.compartments
        }
        cells = _cells(model, self.labels)
        width = self._column_width()
        if width * max(column for column, _ in cells.values()) > _WIDEST:
            # Too long for a page: it runs downwards, with transitions' names for their rates.
            self.labels = _labels(model, by_name=True)
            across = self._column_width()
            places = {n: (row * across, -column * 0.9) for n, (column, row) in cells.items()}
        else:
            places = {n: (column * width, -row * _ROW) for n, (column, row) in cells.items()}
        self.centres = {name: np.array(place) for name, place in places.items()}
        self._taken = np.zeros((0, 2))
        self.arrows: dict[Ends, np.ndarray] = {}
        for ends in sorted(self.labels, key=self._length):
            self.arrows[ends] = self._route(*ends)
        self.anchors = {ends: self._place_label(ends) for ends in self.arrows}
        corners = [self.centres[n] + sign * h for n, h in self.halves.items() for sign in (-1, 1)]
        points = np.vstack([corners, self._taken])
        self.low, self.high = points.min(axis=0) - 0.12, points.max(axis=0) + 0.12

    def _column_width(self) -> float:
        lines = [x for ends, text in self.labels.items() if all(ends) for x in text.splitlines()]
        gap = max(0.75, 0.25 + _LETTER * max(map(len, lines), default=0))
        return float(gap + 2 * max(half[0] for half in self.halves.values()))

    def _length(self, ends: Ends) -> tuple[float, bool]:
        source, target = ends
        if source is None or target is None:
            return np.inf, target is None
        step = self.centres[target] - self.centres[source]
        return float(np.hypot(*step)), bool(step[0] < 0)

    def _in_boxes(self, points: np.ndarray, names: Collection[str], margin: float) -> np.ndarray:
        centres, halves = (
            np.reshape([t[n] for n in names], (-1, 2)) for t in (self.centres, self.halves)
        )
        return np.asarray((abs(points[:, None] - centres) < halves + margin).all(2).any(1))

    def _route(self, source: str | None, target: str | None) -> np.ndarray:
        """The straightest curve that keeps clear of boxes and of the arrows before it."""
        own = [name for name in (source, target) if name is not None]
        start, end = self.centres[own[0]], self.centres[own[-1]]
        if len(own) == 1:
            directions = _STUB_DIRECTIONS if source else _STUB_DIRECTIONS[[2, 1, 0, 5, 4, 3, 6]]
            curves = [
                start + _ALONG * w * (_STUB + abs(w) @ self.halves[own[0]]) for w in directions
            ]
            curves = curves if source else [curve[::-1] for curve in curves]
        elif source == target:
            turn = np.pi * (2 * _ALONG - 0.5)
            curves = [start + 0.22 * np.hstack([np.cos(turn), np.sin(turn) + 1.3])]
        else:
            normal = (end - start)[::-1] * (1, -1) / np.hypot(*(end - start))
            chord, bulge = start + _ALONG * (end - start), 4 * _ALONG * (1 - _ALONG) * normal
            curves = [chord + bend * bulge for bend in _BENDS]
        curves = [curve[~self._in_boxes(curve, own, 0.03)] for curve in curves]
        if len(self.labels) > _MOST_ARROWS_ROUTED:
            curves = curves[:1]
        others = self.centres.keys() - own
        costs = [self._crowding(c[::2], 0.11, others) + 0.1 * k for k, c in enumerate(curves)]
        best: np.ndarray = curves[int(np.argmin(costs))]
        self._taken = np.vstack([self._taken, best[::3]])
        return best

    def _crowding(self, points: np.ndarray, room: float, boxes: Collection[str]) -> float:
        near = (abs(points[:, None] - self._taken) < room).all(axis=2).any(axis=1)
        return float(near.mean() + 10 * self._in_boxes(points, boxes, room).mean())

    def _place_label(self, ends: Ends) -> np.ndarray:
        curve, lines = self.arrows[ends], self.labels[ends].splitlines()
        half = np.array([_LETTER * max(map(len, lines)), 0.16 * len(lines)]) / 2
        grid = np.stack(np.meshgrid(np.linspace(-1, 1, 7), (-1, 0, 1)), -1).reshape(-1, 2) * half
        spots = []
        for share in (0.5, 0.35, 0.65, 0.2, 0.8)[: 1 + 4 * (len(self.labels) < 60)]:
            at = int(share * (len(curve) - 2))
            normal = (curve[at + 1] - curve[at])[::-1] * (-1, 1)
            normal /= np.hypot(*normal) * (1 if normal @ (0.2, 1) > 0 else -1)
            spots += [curve[at] + side * normal * (abs(normal) @ half + 0.07) for side in (1, -1)]
        if not all(ends):
            tip, before = (curve[-1], curve[-2]) if ends[0] else (curve[0], curve[1])
            direction = (tip - before) / np.hypot(*(tip - before))
            spots.append(tip + direction * (abs(direction) @ half + 0.08))
        costs = [
            self._crowding(s + grid, 0.05, self.centres) + k / 200 for k, s in enumerate(spots)
        ]
        best: np.ndarray = spots[int(np.argmin(costs))]
        self._taken = np.vstack([self._taken, best + grid])
        return best


def diagram_size(model: Model) -> tuple[float, float]:
    """The inches that a model's diagram needs."""
    return _size_of(_DiagramLayout(model))


def _size_of(layout: _DiagramLayout) -> tuple[float, float]:
    width, height = layout.high - layout.low
    shrink = min(1, 11 / width, 11 / height)
    return float(width * shrink + 0.1), float(height * shrink + 0.1)


def plot_diagram(model: Model, infected: Collection[str] = (), ax: "Axes | None" = None) -> "Axes":
    """Infected compartments are orange, and those outside N have a dashed edge."""
    from matplotlib.patches import FancyBboxPatch, Polygon

    layout = _DiagramLayout(model)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_size_of(layout), layout="constrained")[1]
    (left, bottom), (right, top) = layout.low, layout.high
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    cell = ax.get_subplotspec()
    shares = np.array(ax.get_position(original=True).size)
    if (
        cell is not None
        and cell.get_geometry()[:2] == (1, 1)
        and ax.figure.get_constrained_layout()
    ):
        shares = np.full(2, 0.98)  # the layout will give it the whole figure
    inches = shares * ax.figure.bbox.size / ax.figure.dpi
    scale = min(1.4, *(inches / (layout.high - layout.low)))
    centred: dict[str, Any] = {"ha": "center", "va": "center", "color": style.INK}
    for name, centre in layout.centres.items():
        colour, half = style.colour(int(name in infected)), layout.halves[name]
        box = FancyBboxPatch(tuple(centre - half), 2 * half[0], 2 * half[1], _ROUNDED)
        box.set(facecolor=(colour, 0.16), edgecolor=colour, linewidth=1.4 * scale)
        box.set_linestyle("--" if name in model.outside else "-")
        ax.add_patch(box)
        ax.annotate(style.literal(_cut(name, 18)), tuple(centre), fontsize=11.5 * scale, **centred)
    for ends, curve in layout.arrows.items():
        direction = (curve[-1] - curve[-2]) / np.hypot(*(curve[-1] - curve[-2]))
        base, side = curve[-1] - 0.1 * direction, 0.038 * direction[::-1] * (1, -1)
        shaft = np.vstack([curve[:-1][np.hypot(*(curve[:-1] - curve[-1]).T) > 0.1], base])
        ax.plot(*shaft.T, color=style.INK, linewidth=scale)
        ax.add_patch(Polygon([curve[-1], base + side, base - side], color=style.INK, linewidth=0))
        lines = map(style.literal, layout.labels[ends].splitlines())
        ax.annotate("\n".join(lines), tuple(layout.anchors[ends]), fontsize=9.5 * scale, **centred)
    return ax


def _cells(model: Model, pairs: Collection[Ends]) -> dict[str, tuple[float, float]]:
    order = model.compartments
    steps = {(a, b) for a, b in pairs if a and b and a != b}
    both = steps | {(b, a) for a, b in steps}
    cells: dict[str, tuple[float, float]] = {}
    top = 0.0
    for first in order:
        if first in cells:
            continue
        linked = reach([first], both)
        forward = _without_returns([name for name in order if name in linked], steps)
        depth = dict.fromkeys((name for name in order if name in linked), 0)
        for _ in depth:
            for source, target in forward:
                depth[target] = max(depth[target], depth[source] + 1)
        columns = defaultdict(list)
        for name, column in depth.items():
            columns[column].append(name)
        tallest = max(map(len, columns.values()))
        for column, names in columns.items():
            for row, name in enumerate(names):
                cells[name] = column, top + row + (tallest - len(names)) / 2
        top += tallest + 0.15
    return cells


def _without_returns(order: list[str], steps: set[tuple[str, str]]) -> list[tuple[str, str]]:
    """The steps among these compartments, less those that would close a loop."""
    kept: set[tuple[str, str]] = set()
    among = (step for step in steps if step[0] in order)
    for source, target in sorted(among, key=lambda s: (order.index(s[0]), order.index(s[1]))):
        if source not in reach([target], kept):
            kept.add((source, target))
    return sorted(kept)


def _labels(model: Model, by_name: bool = False) -> dict[Ends, str]:
    labels: dict[Ends, list[str]] = defaultdict(list)
    for transition in (each for each in model.transitions if not each.keeps_compartment):
        for target, chance in transition.targets.items():
            speed = _speed(transition, chance.tree if chance else None)
            text = _cut(transition.name if by_name else speed, _LONGEST_LABEL)
            for source in transition.sources or (None,):
                labels[source, target] += textwrap.wrap(text, _WRAP, break_long_words=False)
    return {ends: "\n".join(lines) for ends, lines in labels.items()}


def _speed(transition: WrittenTransition, chance: Expression | None) -> str:
    if duration := transition.duration:
        arguments = ",\N{NO-BREAK SPACE}".join(map(as_text, duration.arguments))
        return f"{as_text(chance) + ' after ' if chance else ''}{duration.kind}({arguments})"
    formula = transition.rate or transition.flow
    assert formula
    tree = call("*", chance, formula.tree) if chance else formula.tree
    weights = {name: as_text(w.tree, PRODUCT) if w else "1" for name, w in transition.by.items()}
    met = [name if weight == "1" else f"{weight}·{name}" for name, weight in weights.items()]
    return as_text(tree) + (f" by {' + '.join(met)}" if met else "")


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
