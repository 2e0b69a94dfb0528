"""Reads a report's chart of lines and bands off its Matplotlib axes, as data for the browser.

So the lab and the reports show the same charts, and each is written once.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.ticker import FixedLocator

from kermack.lab import plots
from kermack.lab.plots import Band, Plot, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_DASHES = {"-": "solid", "--": "dash", ":": "dot", "-.": "dashdot"}


def read_plot(ax: "Axes", caption: str, shape: str) -> Plot | None:
    """None for any other kind of chart, such as a heat map, a histogram or a diagram."""
    is_level = [line.get_transform() is ax.get_yaxis_transform() for line in ax.lines]
    curves = [line for line, flat in zip(ax.lines, is_level, strict=True) if not flat]
    if not curves or not _has_only_curves(ax, curves):
        return None
    is_dated = isinstance(ax.xaxis.get_major_locator(), dates.DateLocator)

    def placed(x: np.ndarray) -> list[Any]:
        if is_dated:
            x = np.datetime64(dates.get_epoch()) + np.round(x * 86_400).astype("timedelta64[s]")
        return plots.listed(x, digits=9)

    # What has no label goes with the labelled line of its colour.
    names = {_colour(line): _label(line) for line in reversed(curves) if _label(line)}
    traces, ranges = [], dict[tuple[str, int], Band]()
    for stems in (each for each in ax.collections if isinstance(each, LineCollection)):
        colour = to_hex(np.asarray(stems.get_edgecolor())[0])
        ends = [np.asarray(each).T for each in stems.get_segments()]
        stroke = plots.stroke(
            [at for x, _ in ends for at in (*placed(x), None)],
            [at for _, y in ends for at in (*plots.listed(y), None)],
            plots.css(colour, float(stems.get_alpha() or 1)),
            float(np.max(stems.get_linewidth())),
        )
        traces.append(plots.part_of(names.get(colour, ""), stroke))
    for fill in (each for each in ax.collections if isinstance(each, PolyCollection)):
        colour = to_hex(np.asarray(fill.get_facecolor())[0])
        for path in fill.get_paths():
            x, edges = _edges(np.asarray(path.vertices))
            ranges.setdefault((colour, len(x)), edges)
            shaded = plots.band(placed(x), edges, colour, float(fill.get_alpha() or 1))
            traces.append(plots.part_of(names.get(colour, ""), shaded))
    for line in curves:
        x, y = np.asarray(line.get_xydata()).T
        name = _label(line) or names.get(_colour(line), "")
        trace = _trace(line, name, placed(x), y, ranges.get((_colour(line), len(x))))
        traces.append(trace if _label(line) else plots.part_of(name, trace))
    written = {getattr(text, "xy", (0, None))[1]: _text(text.get_text()) for text in ax.texts}
    heights = [float(np.asarray(x.get_ydata())[0]) for x in ax.lines if x not in curves]
    low, high = ax.get_ylim()
    y_axis = {"title": {"text": plots.plain(_text(ax.get_ylabel()))}, "type": "linear"}
    y_axis |= {"rangemode": "tozero" if low == 0 else "normal"}
    y_axis |= {"autorangeoptions": {"clipmax": high}}
    layout = {
        "xaxis": {"type": "date"} if is_dated else plots.time_title(_text(ax.get_xlabel())),
        "yaxis": y_axis,
        **plots.levels({written.get(y, " " * k): y for k, y in enumerate(heights)}),
    }
    title = _text(ax.get_title("left"))
    return Plot(traces, layout, f"{title}. {caption}" if title else caption, shape)


def _has_only_curves(ax: "Axes", curves: list["Line2D"]) -> bool:
    return (
        len(ax.figure.axes) == 1
        and ax.axison
        and not (ax.patches or ax.images or ax.yaxis_inverted())
        and ax.get_xscale() == ax.get_yscale() == "linear"
        and not isinstance(ax.xaxis.get_major_locator(), FixedLocator)
        and all(line.get_transform() is ax.transData for line in curves)
        and all(line.get_drawstyle() == "default" for line in curves)
        and all(isinstance(each, PolyCollection | LineCollection) for each in ax.collections)
    )


def _trace(line: "Line2D", name: str, x: list[Any], y: np.ndarray, within: Band | None) -> Trace:
    colour, width = line.get_color(), line.get_linewidth()
    if line.get_linestyle() == "None":
        is_open = line.get_markerfacecolor() == "none"
        return plots.dots(name, x, y, colour, symbol="circle-open" if is_open else "circle")
    if width < 1 and not _label(line):
        return plots.threads(x, y[None], colour)
    dash = _DASHES.get(str(line.get_linestyle()), "solid")
    trace = plots.line(name, x, y, colour, within, dash=dash, width=1.25 * width)
    return trace if line.get_marker() in ("None", "") else trace | {"mode": "lines+markers"}


def _edges(outline: np.ndarray) -> tuple[np.ndarray, Band]:
    x, at = np.unique(outline[:, 0], return_inverse=True)
    low, high = np.full(len(x), np.inf), np.full(len(x), -np.inf)
    np.minimum.at(low, at, outline[:, 1])
    np.maximum.at(high, at, outline[:, 1])
    return x, (low, high)


def _colour(line: "Line2D") -> str:
    return to_hex(line.get_color())


def _label(line: "Line2D") -> str:
    label = str(line.get_label())
    return "" if label.startswith("_") else _text(label)


def _text(literal: str) -> str:
    return " ".join(literal.replace(r"\$", "$").split())
