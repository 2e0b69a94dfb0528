"""Timed contacts as spells in the simulation's time."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import ScenarioError, suggest, warn
from kermack.populations.links import links_from_sorted, mirror, pack, starts_of_runs
from kermack.populations.population import Links, People, Timetable
from kermack.readers.edges import Edges
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar

TIMED_KEYS = ("resolution", "repeat", "aggregate")
_DAY = 86_400
_SECONDS_IN = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 1.0 * _DAY),
    **dict.fromkeys(("w", "week"), 7.0 * _DAY),
}


@dataclass(frozen=True, eq=False)
class Spells:
    """When each listed contact starts and ends, in seconds on the recording's clock."""

    starts: np.ndarray
    ends: np.ndarray
    slack: float  # a gap this short is rounding, and the spells on either side touch


def _amount_and_unit(node: Node, calendar: Calendar) -> tuple[float, float]:
    """A span such as 20s, as 20 and the seconds in its unit. A bare number is in model time."""
    if not node.is_text:
        return node.positive(), calendar.days_per_unit * _DAY
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]+)", node.value.strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise node.expected("a length of time such as 20s, 5min, 1h or 1d")
    unit = found[2] if found[2] in _SECONDS_IN else found[2].removesuffix("s")
    if unit not in _SECONDS_IN:
        raise node.error(f"unknown unit {found[2]!r}", suggest(unit, _SECONDS_IN))
    return float(found[1]), _SECONDS_IN[unit]


def spells_of(edges: Edges, resolution: Node | None, calendar: Calendar) -> Spells:
    """With no `resolution`, each contact has its own end, and plain times are in model time."""
    assert edges.starts is not None
    if not len(edges.starts):
        raise ScenarioError("there are no timed contacts", "add some", edges.place(None))
    if resolution:
        amount, unit = _amount_and_unit(resolution, calendar)
    else:
        amount, unit = 1e-3, calendar.days_per_unit * _DAY
    scale = 1.0 if edges.dated else unit
    starts = edges.starts * scale
    ends = starts + amount * unit if edges.ends is None else edges.ends * scale
    return Spells(starts, ends, 1e-6 * amount * unit)


def timed_links(
    size: int,
    edges: Edges,
    spells: Spells,
    recording: tuple[float, float],
    fields: Mapping[str, Node],
    calendar: Calendar,
) -> Links:
    """Links with their timetable. `recording` is the first start and the last end of any layer."""
    rows = np.flatnonzero((edges.sources != edges.targets) & (spells.ends > spells.starts))
    if edges.weights is not None:
        rows = rows[edges.weights[rows] > 0]
    pairs = pack(edges.sources[rows], edges.targets[rows])
    if not edges.directed:
        pairs, rows = np.concatenate([pairs, mirror(pairs)]), np.tile(rows, 2)
    order = np.lexsort((spells.starts[rows], pairs))
    pairs, rows = pairs[order], rows[order]
    new_link = starts_of_runs(pairs)
    links = links_from_sorted(size, pairs[new_link], edges.directed)
    links = replace(links, weights=_link_weights(edges, rows, new_link))
    offsets, starts, ends = _merged(new_link, spells.starts[rows], spells.ends[rows], spells.slack)
    first, unit = recording[0], calendar.days_per_unit * _DAY
    period = _period(fields, recording[1] - first, spells.slack, calendar)
    if "aggregate" in fields and fields["aggregate"].flag():
        lasted = np.add.reduceat(ends - starts, offsets[:-1])
        shares = lasted / (period if math.isfinite(period) else recording[1] - first)
        return replace(links, weights=shares if links.weights is None else shares * links.weights)
    timetable = Timetable(offsets, (starts - first) / unit, (ends - first) / unit, period / unit)
    unsaid = {key: edges.place(None) for key in ("repeat", "resolution") if key not in fields}
    if edges.dated:
        unsaid.pop("resolution", None)
    return replace(links, timetable=replace(timetable, unsaid=unsaid))


def warn_of_recording(people: People, until: float, unit: str) -> None:
    """Warn where a recording and the run are of very different lengths, and no key says why."""
    timetables = [
        x.timetable for x in people.links.values() if x.timetable and len(x.timetable.ends)
    ]
    length = max((float(timetable.ends.max()) for timetable in timetables), default=0.0)
    unsaid = {key: place for timetable in timetables for key, place in timetable.unsaid.items()}
    cause = f"the recorded contacts last {length:.3g} {unit}s, and the run {until:g}"
    if "repeat" in unsaid and length < until / 2:
        remedy = "add `repeat: true` or a period such as `repeat: 7d`; or `repeat: false`"
        warn(f"{cause}, so for most of it they link nobody", remedy, unsaid["repeat"])
    elif "resolution" in unsaid and length > 10 * until > 0:
        remedy = f"if their times are not {unit}s, give the unit with `resolution`, such as 1s"
        warn(cause, remedy, unsaid["resolution"])


def _link_weights(edges: Edges, rows: np.ndarray, new_link: np.ndarray) -> np.ndarray | None:
    if edges.weights is None:
        return None
    for row in rows[starts_of_runs(edges.weights[rows]) & ~new_link]:
        raise ScenarioError(
            "this pair has another weight at another time",
            "give each pair one weight, or put each weight in a layer of its own",
            edges.place(row),
        )
    return edges.weights[rows[new_link]]


def _merged(
    new_link: np.ndarray, starts: np.ndarray, ends: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join each link's spells, which are in order of their starts, where they touch or overlap."""
    distinct, rank = np.unique(ends, return_inverse=True)
    base = np.cumsum(new_link) * len(distinct)  # so that the running maximum restarts at each link
    latest = distinct[np.maximum.accumulate(base + rank) - base]
    opens = new_link.copy()
    opens[1:] |= starts[1:] > latest[:-1] + slack
    offsets = np.flatnonzero(np.append(new_link[opens], True)).astype(np.int64)
    return offsets, starts[opens], latest[np.roll(opens, -1)]


def _period(fields: Mapping[str, Node], length: float, slack: float, calendar: Calendar) -> float:
    repeat = fields.get("repeat")
    if repeat is None or repeat.value is False:
        return math.inf
    if repeat.value is True:
        return length or math.inf
    period = math.prod(_amount_and_unit(repeat, calendar))
    if period < length - slack:
        lasts = f"{length / (calendar.days_per_unit * _DAY):.6g} {calendar.unit}s"
        raise repeat.error(f"the recording lasts {lasts}", "give a longer period, or true")
    return max(period, length)
