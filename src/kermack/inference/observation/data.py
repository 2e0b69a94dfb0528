"""The observed series, read from a user's table onto one grid of times."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.errors import warn
from kermack.inference.spec import series_fields
from kermack.readers.labels import refuse_repeats
from kermack.readers.nodes import Node
from kermack.readers.tables import Table, open_table
from kermack.scenario.calendar import TIME_COLUMNS, Calendar

_DECIMALS = 9  # times closer than this are the same time


@dataclass(frozen=True, eq=False)
class Column:
    """One series' rows in order of time, empty cells included."""

    name: str
    fields: Mapping[str, Node]  # its entry in `observe`
    times: np.ndarray
    values: np.ndarray
    period: float
    period_is_given: bool
    is_cumulative: bool
    table: Table

    @property
    def noise(self) -> str | None:
        return self.fields["noise"].text() if "noise" in self.fields else None


@dataclass(frozen=True, eq=False)
class Data:
    times: np.ndarray
    values: np.ndarray  # [time, series]; NaN where missing

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def pooled(self) -> np.ndarray:
        return self.values.T[self.seen.T]

    def pool(self, series: np.ndarray) -> np.ndarray:
        """Of values [run, time, series], those that match `pooled`: one series after another."""
        return series.transpose(0, 2, 1)[:, self.seen.T]


def same_time(times: np.ndarray) -> np.ndarray:
    return np.round(times, _DECIMALS) + 0.0


def moment(time: float, calendar: Calendar) -> str:
    if calendar.start is None:
        return f"time {time:g}"
    return str(calendar.dates(np.array([time]))[0]).removesuffix("T00:00:00")


def read_columns(fields: Mapping[str, Node], calendar: Calendar) -> list[Column]:
    observed = fields["observe"].entries()
    if not observed:
        raise fields["observe"].error("nothing is observed", "map a column to a compartment")
    table = open_table(fields["data"], fields)
    if not len(table):
        raise table.error("the data has no rows", "add some below the header")
    if "where" in fields:
        table = table.where(fields["where"].entries())
    clock = table.find(fields["time"]) if "time" in fields else table.first_of(TIME_COLUMNS)
    if clock is None:
        raise fields["data"].error(
            "it is not clear which column holds the times", "name it with the key 'time'"
        )
    return [
        _read_column(name, node, table, clock, fields.get("period"), calendar)
        for name, node in observed.items()
    ]


def _read_column(
    name: str, node: Node, table: Table, clock: str, period: Node | None, calendar: Calendar
) -> Column:
    fields = series_fields(node)
    if "where" in fields:
        table = table.where(fields["where"].entries())
    heading = table.find(fields.get("column", node.holding(name)))
    times, values = same_time(table.times(clock, calendar)), table.numbers(heading)
    for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values)):
        raise table.error(f"this value of {heading!r} has no time", "fill it in", int(row))
    if np.isnan(values).all():
        raise node.error(f"the column {heading!r} holds no values", "fill it in, or name another")
    timed = np.flatnonzero(~np.isnan(times))
    refuse_repeats(table.take(timed), times[timed], "time")
    rows = timed[np.argsort(times[timed])]
    period = fields.get("period", period)
    column = Column(
        name,
        fields,
        times[rows],
        values[rows],
        period.positive() if period else _commonest_spacing(times[rows]),
        period is not None,
        "cumulative" in fields and fields["cumulative"].flag(),
        table.take(rows),
    )
    if column.is_cumulative:
        _warn_of_falls(column, calendar)
    return column


def _commonest_spacing(times: np.ndarray) -> float:
    if len(times) == 1:
        return float(times[0])
    gaps = np.diff(times)
    _, first, counts = np.unique(np.round(gaps, 6), return_index=True, return_counts=True)
    return float(gaps[first[counts.argmax()]])


def _warn_of_falls(column: Column, calendar: Calendar) -> None:
    rows = np.flatnonzero(~np.isnan(column.values))
    falls = np.flatnonzero(np.diff(column.values[rows]) < 0)
    if len(falls):
        before, row = rows[falls[0]], rows[falls[0] + 1]
        more = f", and {len(falls) - 1} more time(s) after that" if len(falls) > 1 else ""
        warn(
            f"the cumulative series {column.name!r} falls from {column.values[before]:.10g} to "
            f"{column.values[row]:.10g} at {moment(column.times[row], calendar)}{more}",
            "it is fitted as it stands, so empty the cell if it is a mistake",
            column.table.place(int(row)),
        )


def check_counts(column: Column) -> None:
    """Check a series that is to be scored as Poisson or negative-binomial counts."""
    for row in np.flatnonzero(column.values < 0):
        raise column.table.error(
            f"{column.name!r} is {column.values[row]:g}, which {column.noise} noise cannot give",
            "empty the cell, or use normal noise",
            int(row),
        )
    for row in np.flatnonzero(column.values % 1 > 0)[:1]:
        warn(
            f"{column.name!r} is {column.values[row]:g}, but {column.noise} counts are whole",
            "fit the raw counts, or use normal noise",
            column.table.place(int(row)),
        )


def on_one_grid(columns: list[Column], periodic: list[bool], calendar: Calendar) -> Data:
    """`periodic` marks the series that count moves over their period."""
    kept = [_within_run(*pair, calendar) for pair in zip(columns, periodic, strict=True)]
    times = np.unique(np.concatenate([c.times[k] for c, k in zip(columns, kept, strict=True)]))
    values = np.full((len(times), len(columns)), np.nan)
    for series, (column, rows) in enumerate(zip(columns, kept, strict=True)):
        values[np.searchsorted(times, column.times[rows]), series] = column.values[rows]
    return Data(times, values)


def _within_run(column: Column, periodic: bool, calendar: Calendar) -> np.ndarray:
    """The rows that a run from time 0 can speak of. Any run has no moves at time 0."""
    begins = same_time(column.times - column.period * periodic)
    early = (begins < 0) | (periodic & (column.times == 0))
    early &= ~((column.times == 0) & (column.values == 0))
    lost = np.flatnonzero(early & ~np.isnan(column.values))
    if len(lost):
        cause = (
            f"{len(lost)} observation(s) of {column.name!r}, up to "
            f"{moment(column.times[lost[-1]], calendar)}, "
            + ("cover time before the run begins" if periodic else "come before the run begins")
        )
        remedy = "set simulation.start earlier" if calendar.start else "add to the times"
        if np.isnan(column.values[~early]).all():
            raise column.table.error(f"all {cause}", remedy, int(lost[0]))
        place = column.table.place(int(lost[0]))
        warn(f"{cause} and are left out", f"{remedy} to fit them too", place)
    if periodic and not column.period_is_given:
        _warn_of_overlap(column, calendar)
    return ~early


def _warn_of_overlap(column: Column, calendar: Calendar) -> None:
    for row in np.flatnonzero(np.diff(column.times) < column.period * (1 - 1e-3))[:1] + 1:
        warn(
            f"each row of {column.name!r} is taken to count {column.period:g} {calendar.unit}s, "
            f"the commonest spacing, but {moment(column.times[row], calendar)} is closer than that "
            "to the row before",
            "for calendar months set simulation.unit to month; otherwise state 'period'",
            column.table.place(int(row)),
        )
