"""The entries of `observe`, each read from the user's table as one series or one a label."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.errors import suggest
from kermack.inference.spec import DATA_KEYS, series_fields
from kermack.populations.population import Population
from kermack.readers.ages import age_bands
from kermack.readers.labels import positions_of
from kermack.readers.nodes import Node
from kermack.readers.series.read import open_unfiltered, read_series, timed_table
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import is_differenced
from kermack.scenario.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Column:
    """One series' rows in order of time, empty cells included."""

    name: str
    fields: Mapping[str, Node]  # its entry in `observe`
    rows: TableSeries
    is_cumulative: bool

    @property
    def noise(self) -> str | None:
        return self.fields["noise"].text() if "noise" in self.fields else None


def read_columns(fields: Mapping[str, Node], calendar: Calendar) -> list[Column]:
    observed = fields["observe"].entries()
    if not observed:
        raise fields["observe"].error("nothing is observed", "map a column to a compartment")
    table, columns = open_unfiltered(fields["data"], fields, DATA_KEYS), []
    for name, node in observed.items():
        own = series_fields(node)
        options = {key: own[key] for key in DATA_KEYS if key in own}
        timed = timed_table(table, options, calendar.start, calendar.unit)
        is_cumulative = "cumulative" in own and own["cumulative"].flag()
        is_cumulative &= not is_differenced(timed.table)
        for rows in read_series(timed, own.get("column", node.holding(name)), is_cumulative):
            columns.append(Column(rows.labelled(name), own, rows, is_cumulative))
    return columns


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


def _labelled(column: Column, label: str, population: Population) -> np.ndarray:
    by = column.rows.table.options["by"]
    places = population.places.names if population.places else ()
    for names in (places, population.strata, population.groups):
        if names and (at := positions_of([label], names)[0]) >= 0:
            return population.select(by.holding(names[at]))
    (band,), ages = age_bands([label]), population.ages
    if band and ages is not None and {band.low, band.high} <= {*ages.tolist(), np.inf}:
        inside = (ages >= band.low) & (ages < band.high)
        if not label.isdecimal() or any(name.isdecimal() for name in population.strata):
            return np.flatnonzero(np.resize(inside, len(population.groups)))
    hint = suggest(label, dict.fromkeys((*places, *population.strata)))
    raise column.rows.table.error(
        f"`by` gives {label!r} a series, but the population has no such group or place",
        f"pick the labels that it has with `where`, or add the rows up with `sum`; {hint}",
        0,
    )
