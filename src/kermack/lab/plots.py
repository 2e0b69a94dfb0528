"""Charts as data for plotly.js, which draws them in the browser. `static/charts.js` styles them."""

import html
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from kermack.errors import printable
from kermack.scenario.calendar import Calendar
from kermack.views import style

Trace = dict[str, Any]
Band = tuple[np.ndarray, np.ndarray]  # its lower and upper edges

_VALUE = "%{y:,.4~r}"
_RANGE = " (%{customdata[0]:,.4~r} to %{customdata[1]:,.4~r})"


@dataclass(frozen=True)
class Plot:
    """Traces of one `legendgroup` are hidden together, and stay so when the data change."""

    traces: Sequence[Trace]
    layout: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""
    shape: str = "low"  # or tall: the classes of lab.css that give it a height

    @property
    def json(self) -> str:
        traces, counts = [], dict[str, int]()
        for trace in self.traces:
            group = trace.get("legendgroup", "")
            counts[group] = counts.get(group, 0) + 1
            traces.append({**trace, "uid": f"{zlib.crc32(group.encode()):x}n{counts[group]}"})
        return json.dumps({"data": traces, "layout": self.layout}, separators=(",", ":"))


def plain(text: object) -> str:
    """Users' text as plotly.js must be given it, since it reads some HTML."""
    return html.escape(printable(text), quote=False)


def listed(values: Any, digits: int = 5) -> list[Any]:
    """Numbers or dates for JSON, with a gap wherever one is missing."""
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return np.datetime_as_string(values.astype("datetime64[s]"), unit="auto").tolist()
    is_known = np.isfinite(values := values.astype(float))
    values = np.where(is_known, values, 0)
    decimals = digits - 1 - np.floor(np.log10(np.maximum(abs(values), 1e-12)))
    scale = 10.0 ** decimals.clip(min=0)
    rounded = (np.round(values * scale) / scale).astype(object)
    rounded[~is_known] = None
    return list(rounded.tolist())


def positions(times: Any, calendar: Calendar) -> list[Any]:
    """Model times on the axis of `axes`."""
    return listed(calendar.dates(times) if calendar.start else times, digits=9)


def axes(calendar: Calendar, counted: str) -> dict[str, Any]:
    x = {"type": "date"} if calendar.start else time_title(f"Time ({calendar.unit}s)")
    return {"xaxis": x, "yaxis": {"title": {"text": plain(counted)}, "rangemode": "tozero"}}


def time_title(text: str) -> dict[str, Any]:
    return {"type": "linear", "title": {"text": plain(text)}}


def levels(lines: Mapping[str, float]) -> dict[str, Any]:
    """Dashed horizontal lines, by their labels."""
    look = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    look |= {"line": {"color": style.INK, "dash": "dash", "width": 1}}
    return {
        "shapes": [
            {**look, "y0": y, "y1": y, "label": {"text": plain(text), "textposition": "end"}}
            for text, y in lines.items()
        ]
    }


def css(colour: Any, alpha: float = 1.0) -> str:
    red, green, blue = (round(255 * part) for part in to_rgb(colour))
    return f"rgba({red},{green},{blue},{alpha:.2f})"


def line(
    name: str, x: list[Any], y: Any, colour: Any, within: Band | None = None, **look: Any
) -> Trace:
    """The pointer shows its value, and the range `within` which it lies."""
    trace = _named(name, x, y)
    trace |= {"mode": "lines", "line": {"color": css(colour), "width": 2.4, **look}}
    if within and (within[1] > within[0]).any():
        trace["customdata"] = list(zip(*map(listed, within), strict=True))
        trace["hovertemplate"] += _RANGE
    return trace


def dots(name: str, x: list[Any], y: Any, colour: Any = style.INK, **look: Any) -> Trace:
    marker = {"color": css(colour), "size": 7 if len(x) < 60 else 4, **look}
    return _named(name, x, y) | {"mode": "markers", "marker": marker}


def _named(name: str, x: list[Any], y: Any) -> Trace:
    label = plain(name)
    return {"name": label, "legendgroup": label, "x": x, "y": listed(y), "hovertemplate": _VALUE}


def band(x: list[Any], edges: Band, colour: Any, alpha: float = 0.17) -> Trace:
    low, high = map(listed, edges)
    known = [at for at, ends in enumerate(zip(low, high, strict=True)) if None not in ends]
    return {
        "x": [x[at] for at in known + known[::-1]],
        "y": [low[at] for at in known] + [high[at] for at in known[::-1]],
        "mode": "lines",
        # One period has no width to fill, so it is drawn as a bar.
        "line": {"width": 12 * (len(known) == 1), "color": css(colour, alpha)},
        "fill": "toself",
        "fillcolor": css(colour, alpha),
        "hoverinfo": "skip",
    }


def threads(x: list[Any], runs: np.ndarray, colour: Any) -> Trace:
    """Thin lines for `runs` [run, time], as one trace with gaps, which is quicker to draw."""
    y = listed(np.column_stack([runs, np.full(len(runs), np.nan)]).ravel())
    return stroke([*x, None] * len(runs), y, css(colour, 0.5), 0.7)


def stroke(x: list[Any], y: list[Any], colour: str, width: float) -> Trace:
    """A line that the pointer passes over. It has a gap at each None."""
    look = {"color": colour, "width": width}
    return {"x": x, "y": y, "mode": "lines", "line": look, "hoverinfo": "skip"}


def part_of(name: str, trace: Trace) -> Trace:
    """The trace with no entry of its own in the legend."""
    return trace | {"legendgroup": plain(name), "showlegend": False}


def fan(name: str, x: list[Any], median: Any, bands: Sequence[Band], colour: Any) -> list[Trace]:
    """A median within its bands, of which the widest comes first."""
    shaded = [band(x, each, colour) for each in bands if (each[1] > each[0]).any()]
    centre = line(name, x, median, colour, bands[0] if bands else None)
    if len(x) == 1:
        centre["mode"] = "markers"
    return [*(part_of(name, each) for each in shaded), centre]
