"""One step of an outbreak as charts: the people with their links, and the tree so far."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from kermack.lab import plots
from kermack.lab.arrangement import Arrangement
from kermack.lab.plots import Plot, Trace
from kermack.lab.replay import NOBODY, Replay
from kermack.scenario.calendar import Calendar
from kermack.views import style
from kermack.views.transmission import tree_heights

_NOW = "#E69F00"
_MOST_IN_A_LOW_TREE, _MOST_LABELLED = 18, 40  # cases
_BARE = {"visible": False}


def people_plot(
    replay: Replay, arrangement: Arrangement, step: int, names: tuple[str, ...]
) -> Plot:
    """`static/charts.js` sizes what is marked `meta: people` to the room that there is."""
    points, now, states = arrangement.points, replay.steps[step], replay.states(step)
    caught = replay.caught(step)
    faint = float(np.clip(12 / np.sqrt(len(arrangement.drawn) + 1), 0.12, 0.5))
    own = arrangement.pairs[(arrangement.pairs == now.person).any(axis=1)]
    traces = [
        _segments("Links", points, arrangement.drawn, plots.css(style.MUTED, faint), 1),
        plots.part_of("Links", _segments("", points, own, plots.css(_NOW, 0.6), 1)),
        _segments("Drawn", points, [now.pair] * bool(now.pair), plots.css(_NOW, 0.5), 14),
        _arrows("Infected", points, caught, plots.css(style.INK, 0.65), 1.2),
    ]
    if now.source != NOBODY:
        traces.append(plots.part_of("Infected", _arrows("", points, caught[-1:], style.INK, 3)))
    is_active = np.isin(np.arange(len(points)), [now.person, now.source, *now.pair])
    for index, name in enumerate(names):
        here = states == index
        ring = {"color": _NOW, "width": (3 * is_active[here]).tolist()}
        marker = {"color": style.colour_of(name), "line": ring}
        traces.append(
            _at(points[here])
            | {"name": plots.plain(f"{name} ({here.sum():,})"), "legendgroup": plots.plain(name)}
            | {
                "mode": "markers",
                "marker": marker,
                "meta": "people",
                "textfont": {"color": "white"},
            }
            | {"text": [plots.plain(label) for label in replay.people[here]]}
            | {"hovertemplate": f"%{{text}}: {plots.plain(name)}<extra></extra>"}
        )
    low, high = points.min(axis=0), points.max(axis=0)
    x_range, y_range = np.column_stack([low, high]) + np.array([-0.08, 0.08])
    gap = pdist(points).min(initial=1.0)  # between people, who must not overlap
    layout = {
        "hovermode": "closest",
        "meta": {"gap": [gap / np.ptp(x_range), gap / np.ptp(y_range)]},
    }
    layout |= {"xaxis": _BARE | {"range": [*x_range]}, "yaxis": _BARE | {"range": [*y_range]}}
    return Plot([x for x in traces if x["x"]], layout, _caption(replay, arrangement), "tall")


def _caption(replay: Replay, arrangement: Arrangement) -> str:
    caption = "An arrow runs from each case to those whom it infected."
    if len(arrangement.drawn) < len(arrangement.pairs):
        caption += f" Of {len(arrangement.pairs):,} links, each person’s two strongest are drawn."
    if len(arrangement.pairs):
        caption += " Those of whoever has just moved are orange."
    if arrangement.has_partnerships:
        caption += " Partnerships form and end, so one shows only once it has transmitted."
    if replay.has_pairs:
        caption += (
            " The engine records only the pairs that pass the infection on; the others are drawn"
            " here, by chance among those that would not have."
        )
    return caption + " Roll the dice again for another outbreak."


def _at(points: np.ndarray) -> Trace:
    return {"x": plots.listed(points[:, 0]), "y": plots.listed(points[:, 1])}


def _segments(name: str, points: np.ndarray, pairs: Any, colour: str, width: float) -> Trace:
    ends = points[np.array(pairs, int).reshape(-1, 2)]
    path = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    trace = plots.stroke(plots.listed(path[:, 0]), plots.listed(path[:, 1]), colour, width)
    return trace | {"name": name, "legendgroup": name}


def _arrows(name: str, points: np.ndarray, pairs: Any, colour: str, width: float) -> Trace:
    heads = {"symbol": "arrow", "angleref": "previous", "color": colour, "opacity": 1}
    heads["size"] = [0, 7 + 3 * width, 0] * len(pairs)
    shafts = _segments(name, points, pairs, colour, width)
    return shafts | {"mode": "lines+markers", "marker": heads, "meta": "arrows"}


def tree_plot(cases: pd.DataFrame, is_shown: np.ndarray, calendar: Calendar) -> Plot:
    """The cases shown, in the places that they have in the whole tree."""
    parent, times = cases["parent"].to_numpy(), cases["time"].to_numpy()
    heights, x = tree_heights(parent), np.array(plots.positions(times, calendar), object)
    child = np.flatnonzero(is_shown & (parent >= 0))
    above, gaps = parent[child], np.full(len(child), None)
    across = np.column_stack([x[above], x[above], x[child], gaps]).ravel().tolist()
    up = np.column_stack([heights[above], heights[child], heights[child], gaps]).ravel().tolist()
    branches = plots.stroke(across, up, style.MUTED, 1)
    shown, is_few = cases[is_shown], len(cases) <= _MOST_LABELLED
    causes = ["" if pd.isna(by) else f", infected by {plots.plain(by)}" for by in shown["source"]]
    at = x[is_shown].tolist(), heights[is_shown]
    dots = plots.dots("Cases", *at, style.colour(1), size=7 if is_few else 4)
    dots |= {"mode": "markers+text" if is_few else "markers", "textposition": "middle right"}
    dots |= {"text": [plots.plain(person) for person in shown["person"]], "customdata": causes}
    dots |= {"hovertemplate": "%{text}%{customdata}<extra>%{x}</extra>", "textfont": {"size": 10}}
    layout = plots.axes(calendar, "")
    layout |= {"hovermode": "closest", "showlegend": False}
    span = max(times.max(), 1)
    layout["xaxis"]["range"] = plots.positions([-0.03 * span, 1.06 * span], calendar)
    layout["yaxis"] = _BARE | {"range": [-1, len(cases)]}
    shape = "low" if len(cases) <= _MOST_IN_A_LOW_TREE else "tall"
    return Plot([branches, dots], layout, "Who has infected whom so far.", shape)
