"""The tab Data: the table as it was read, and whatever in it the model cannot give."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError, warn
from kermack.lab import plots
from kermack.lab.catalogue import TOWN
from kermack.lab.draft import Draft
from kermack.lab.observations import Observation, observations_of, quantities_of
from kermack.lab.reading import Reading, reading_of
from kermack.lab.work import Answer, Headline, Note, Request, people, population_size
from kermack.readers.series.description import by_description, describe
from kermack.readers.series.doubts import doubts_about
from kermack.readers.series.series import TableSeries
from kermack.readers.wording import counted
from kermack.scenario.calendar import Calendar
from kermack.views import numbers, style
from kermack.views.blocks import Grid, Section, Text

NO_TABLE = Note(
    "Upload a table with a column of dates, weeks or days and a column of counts, or a list of "
    "cases with their dates. You will see how it was read, and can then fit it, forecast it and "
    "ask what if."
)
_HAS_A_MENU = re.compile(r"`(date_format:|decimal:|where:|tally:|time`|sheet)")
_MOST_SERIES, _ROWS_SHOWN = 8, 12
_FAR = 4  # periods from time 0 to the first row


def work(request: Request, earlier: Answer | None) -> Answer | Note:
    draft = request.draft
    if (reading := reading_of(draft)) is None:
        return NO_TABLE
    if reading.error and reading.table is not None:
        return Answer(draft, lead=[_first_rows(reading)], error=unread(reading.error))
    try:
        check(draft)
        error = None
    except ScenarioError as fault:
        if reading.error:
            raise
        error = fault
    pairs = list(_each_series(draft, reading))
    lines = by_description(
        (rows.labelled(each.name), _in_words(each, rows)) for each, rows in pairs
    )
    return Answer(
        draft,
        _headlines(draft, reading),
        lead=[*map(Text, lines[:_MOST_SERIES]), _plot(pairs[:_MOST_SERIES])],
        rest=lambda: [Section("The first rows of the file", [_first_rows(reading)])],
        onward={} if error else {"fit": "Fit a model", "forecast": "Forecast"},
        error=error,
    )


def unread(error: ScenarioError) -> ScenarioError:
    """The reader's error, which points to a menu where one settles it."""
    if not _HAS_A_MENU.search(error.remedy):
        return error
    return ScenarioError(error.cause, "choose under “How it is read”, on the tab Data", error.place)


def check(draft: Draft) -> Reading:
    """The draft's reading, after a warning of each doubt. What cannot be fitted is refused."""
    reading = reading_of(draft)
    if reading is None:
        raise ScenarioError("there is no table yet", "upload one")
    if reading.error:
        raise unread(reading.error)
    for warning in reading.warnings:
        warn(warning)
    size = population_size(draft)
    if size == TOWN and draft.opened.startswith("model:"):
        warn(f"People is still the built-in {TOWN:,}", "set it to the size of your population")
    _warn_of_gap(draft, reading)
    is_closed = all(transition.sources for transition in draft.scenario.model.transitions)
    for each, rows in _each_series(draft, reading):
        _warn_of_negatives(each, rows)
        if each.is_new and not each.written.get("cumulative"):
            for doubt in doubts_about(rows):
                warn(*doubt)
        if is_closed and each.quantity in quantities_of(draft.scenario.model):
            _check_size(each, rows, size)
    return reading


def _each_series(draft: Draft, reading: Reading) -> Iterator[tuple[Observation, TableSeries]]:
    for each in observations_of(draft):
        for rows in reading.series[each.name]:
            yield each, rows


def _warn_of_gap(draft: Draft, reading: Reading) -> None:
    """Of a table whose own numbering puts time 0 far back. A date for it is always a choice."""
    first, _, length = reading.span() or (0, 0, 1)
    if not reading.is_dated and first > _FAR * length:
        warn(
            f"the first cases are at time 0, {counted(first, 'day')} before the table begins",
            "if the outbreak began later, number the rows from 1 or give them dates",
        )


def _warn_of_negatives(each: Observation, rows: TableSeries) -> None:
    for row in np.flatnonzero(rows.values < 0)[:1].tolist():
        count = counted((rows.values < 0).sum(), "negative count")
        warn(
            f"{each.name!r} has {count} (this one is {rows.values[row]:,.10g}), which the model "
            "cannot give",
            "correct the cell, or empty it so that it is missing",
            rows.table.place(row),
        )


def _check_size(each: Observation, rows: TableSeries, size: float) -> None:
    values, remedy = np.nan_to_num(rows.values), "set People to the size of your population"
    if values.max(initial=0) > size:
        cause = f"{each.name!r} reaches {people(values.max())}, but People is only {people(size)}"
        raise rows.table.error(cause, f"{remedy}, or correct the row", int(values.argmax()))
    if each.is_new and not each.written.get("cumulative") and values.sum() > size:
        cause = (
            f"{each.name!r} adds up to {people(values.sum())}, and People is only {people(size)}"
        )
        warn(cause, f"unless people are infected again, {remedy} or check what the column counts")


def _in_words(each: Observation, rows: TableSeries) -> str:
    if each.written.get("cumulative"):
        return f"{describe(rows, 'running total')}. Taken for all {each.quantity} so far."
    meaning = f"each period’s {each.quantity}" if each.is_new else f"the people in {each.quantity}"
    noun = "count" if each.is_new else "value"
    return f"{describe(rows, noun)}. Taken to count {'a share of ' * each.is_share}{meaning}."


def ending(draft: Draft, reading: Reading) -> tuple[float, float] | None:
    """The model time at which the table ends, and the usual length of a row."""
    span, calendar = reading.span(), draft.scenario.settings.calendar
    if span is None or (reading.is_dated and calendar.start is None):
        return None
    _, last, length = span
    if reading.is_dated:
        assert calendar.start
        return calendar.time_of(
            calendar.start.fromordinal(int(last))
        ), length / calendar.days_per_unit
    return last / calendar.days_per_unit, length / calendar.days_per_unit


def _headlines(draft: Draft, reading: Reading) -> list[Headline]:
    rows, start = reading.rows[0], draft.scenario.settings.calendar.start
    found = [Headline("People", people(population_size(draft)), "in the population")]
    if not np.isnan(rows.values).all():
        top = int(np.nanargmax(rows.values))
        when = rows.periods.name(rows.periods.ends[top])
        of = f"{rows.labelled(rows.name)}, " * (len(reading.rows) > 1)
        found.append(Headline("Highest count", people(rows.values[top]), of + when))
    if start and reading.is_dated and (span := reading.span()):
        days = round(span[0] - start.toordinal())
        gap = f"{counted(abs(days), 'day')} {'before' if days > 0 else 'after'} the table begins"
        found.append(
            Headline("Time 0", numbers.date(start), gap if days else "as the table begins")
        )
    return found


def _plot(pairs: list[tuple[Observation, TableSeries]]) -> plots.Plot:
    traces, periods = [], pairs[0][1].periods
    for index, (each, rows) in enumerate(pairs):
        ends = rows.periods.ends
        # An ordinal of 1 is the first day of the year 1.
        days = np.datetime64("0000-12-31") + np.round(ends * 86_400).astype("timedelta64[s]")
        x = plots.listed(days if periods.is_dated else ends, digits=9)
        trace = plots.dots(rows.labelled(each.name), x, rows.values, style.colour(index))
        traces.append(trace | {"mode": "lines+markers", "line": {"width": 1}})
    layout = plots.axes(Calendar(periods.unit or pairs[0][1].unit), "Count")
    layout |= {"xaxis": {"type": "date"}} if periods.is_dated else {}
    return plots.Plot(traces, layout, "Each count stands at the end of its period.", "tall")


def _first_rows(reading: Reading) -> Grid:
    assert reading.table is not None
    table = reading.table.take(np.arange(min(len(reading.table), _ROWS_SHOWN)))
    cells = {name: table.labels(name).tolist() for name in table.named_once()[:_ROWS_SHOWN]}
    return Grid(pd.DataFrame(cells), left_out=len(reading.table) - len(table))
