"""The entries of `observe`, each read from the user's table as one series or one a label."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import suggest, warn
from kermack.inference.spec import DATA_KEYS, series_fields
from kermack.populations.population import Population
from kermack.readers.ages import age_bands
from kermack.readers.columns import Table
from kermack.readers.labels import positions_of
from kermack.readers.nodes import Node
from kermack.readers.repeats import summed_columns
from kermack.readers.series.read import read_series
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import is_differenced
from kermack.readers.series.timed_table import TimedTable, open_unfiltered, timed_table
from kermack.readers.totals import is_total
from kermack.scenario.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Column:
    """One series' rows in order of time, empty cells included."""

    name: str
    observation: str  # its key in `observe`
    fields: Mapping[str, Node]  # its entry in `observe`
    rows: TableSeries
    is_cumulative: bool
    trials: TableSeries | None = None  # the column that `of` names, if it names one
    completeness: np.ndarray | None = None  # by row: the share of its count yet reported

    @property
    def noise(self) -> str | None:
        noise = self.fields["noise"].text() if "noise" in self.fields else None
        if "rounded" not in self.fields or not self.fields["rounded"].flag():
            return noise
        if noise != "normal":
            raise self.fields["rounded"].error(
                "only normal noise is rounded", "write noise: normal"
            )
        return "rounded normal"


def read_columns(
    fields: Mapping[str, Node], calendar: Calendar, population: Population
) -> list[Column]:
    observed = fields["observe"].entries()
    if not observed:
        raise fields["observe"].error("nothing is observed", "map a column to a compartment")
    table, columns = open_unfiltered(fields["data"], fields, DATA_KEYS), []
    for name, node in observed.items():
        own = series_fields(node)
        options = {key: own[key] for key in DATA_KEYS if key in own}
        timed = _in_age_bands(
            timed_table(table, options, calendar.start, calendar.unit), population
        )
        is_cumulative = "cumulative" in own and own["cumulative"].flag()
        is_cumulative &= not is_differenced(timed.table)
        is_column = "of" in own and own["of"].is_text and timed.table.has(own["of"].text())
        trials = {rows.labels: rows for rows in read_series(timed, own["of"])} if is_column else {}
        for rows in read_series(timed, own.get("column", node.holding(name)), is_cumulative):
            column = Column(rows.labelled(name), name, own, rows, is_cumulative)
            columns.append(_with_trials(column, trials.get(rows.labels)) if is_column else column)
    return _without_totals(columns, population)


def _with_trials(column: Column, trials: TableSeries | None) -> Column:
    """A row whose number of trials is missing is missing too."""
    rows, of = column.rows, column.fields["of"].text()
    if trials is None:
        raise rows.table.error(f"{column.name!r} has no value of {of!r}", "fill the column in", 0)
    known = dict(zip(trials.periods.ends.tolist(), trials.values.tolist(), strict=True))
    sizes = np.array([known.get(end, np.nan) for end in rows.periods.ends.tolist()])
    for row in np.flatnonzero((rows.values > sizes) | (sizes < 0))[:1].tolist():
        cause = f"{column.name!r} is {rows.values[row]:g} of only {sizes[row]:g} in {of!r}"
        raise rows.table.error(cause, "correct the row, or leave it out with `where`", row)
    rows = rows.emptied(np.isnan(sizes), f"no {of!r}")
    return replace(column, rows=rows, trials=trials.take(~np.isnan(trials.values)))


def _in_age_bands(timed: TimedTable, population: Population) -> TimedTable:
    """Where `by` names ages finer than the population's bands, sum them within those."""
    table, by = timed.table, timed.by
    for position, column in enumerate(by if population.ages is not None else ()):
        codes, labels = table.codes(column)
        if not (bands := _bands_around(labels, column, population, table)):
            continue
        banded, node = f"{column} band", table.options["by"]
        cells = np.full(len(table.cells[0]), "", dtype=object)
        cells[table.rows], by[position] = np.array(bands, dtype=object)[codes], banded
        lists = {"by": by, "sum": [*summed_columns(table), column]}
        options = {key: node.holding(list(map(node.holding, x))) for key, x in lists.items()}
        table = replace(
            table,
            columns=(*table.columns, banded),
            cells=(*table.cells, cells),
            options={**table.options, **options},
        )
    return replace(timed, table=table)


def _bands_around(
    labels: list[str], column: str, population: Population, table: Table
) -> list[str] | None:
    """For each label, the age band that it lies in, or else itself; None if all are themselves."""
    assert population.ages is not None
    places = population.places.names if population.places else ()
    if not re.search(r"(?i)age|alter", column) and any(
        x.isdecimal() or x in places for x in labels
    ):
        return None
    order = np.argsort(population.ages)
    starts, bands, years = population.ages[order], list(labels), np.zeros(len(order))
    for at, band in enumerate(age_bands(labels)):
        if band is None:
            continue
        high = band.low + 1 if labels[at].isdecimal() and "tally" in table.options else band.high
        first, last = np.searchsorted(starts, [band.low, high - 1], side="right") - 1
        if first == last >= 0:
            bands[at] = population.bands[order[first]]
            years[first] += min(high, starts[-1] + 1) - band.low
    is_short = (years[:-1] > 0) & (years[:-1] < np.diff(starts))
    if is_short.any() and "tally" not in table.options:
        short = population.bands[order[is_short.argmax()]]
        cause = f"the ages in {column!r} cover only part of {short!r}"
        raise table.error(cause, "leave those rows out with `where`, or change `population.ages`")
    is_same = len(set(bands)) == len(labels) and -1 not in positions_of(labels, population.bands)
    return None if is_same or bands == labels else bands


def _without_totals(columns: list[Column], population: Population) -> list[Column]:
    """Without the series of `by` that count the others again, as the label Total does."""
    named = {*population.bands, *(population.places.names if population.places else ())}
    totals = [x for x in columns if any(is_total(y) and y not in named for y in x.rows.labels)]
    if len(totals) == len(columns):
        return columns
    for column in totals:
        cause = f"the series {column.name!r} is a total, and is left out"
        warn(cause, "to say so, pick the labels with `where`", column.rows.table.place(0))
    return [column for column in columns if column not in totals]


def observed_groups(column: Column, population: Population) -> np.ndarray:
    """The groups that a series counts: those that `groups` and its labels all name."""
    groups = np.arange(len(population.groups))
    if node := column.fields.get("groups"):
        if not (names := node.one_or_more()):
            raise node.error("no group is named", "name one, or leave the key out")
        groups = np.unique(np.concatenate([population.select(name) for name in names]))
    for label in column.rows.labels:
        groups = np.intersect1d(groups, _labelled(column, label, population))
    if not len(groups):
        cause = f"the series {column.name!r} counts none of the population's groups"
        raise column.rows.table.error(cause, "leave its rows out with `where`", 0)
    return groups


def _levels(population: Population) -> list[tuple[str, ...]]:
    return [population.axes[axis] for axis in population.strata]


def _labelled(column: Column, label: str, population: Population) -> np.ndarray:
    by = column.rows.table.options["by"]
    places = population.places.names if population.places else ()
    columns = [
        x.text()
        for x, own in zip(by.one_or_more(), column.rows.labels, strict=False)
        if own == label
    ]
    for axis in population.strata.keys() & columns[:1]:
        if label in population.axes[axis] and column.rows.labels.count(label) == 1:
            return population.select(by.holding(f"{axis}={label}"))
    for names in (places, population.bands, population.groups, *_levels(population)):
        if names and (at := positions_of([label], names)[0]) >= 0:
            return population.select(by.holding(names[at]))
    if is_total(label):
        return np.arange(len(population.groups))
    (band,), ages = age_bands([label]), population.ages
    if band and ages is not None and {band.low, band.high} <= {*ages.tolist(), np.inf}:
        inside = (ages >= band.low) & (ages < band.high)
        if not label.isdecimal() or any(name.isdecimal() for name in population.bands):
            return np.flatnonzero(np.resize(inside, len(population.groups)))
    hint = suggest(label, dict.fromkeys((*places, *population.bands)))
    raise column.rows.table.error(
        f"`by` gives {label!r} a series, but the population has no such group or place",
        f"leave it out with `where` and `not`, or add the rows up with `sum`; {hint}",
        0,
    )
