"""How the table of a scenario's `fit` section is read, as far as that gets."""

import threading
import warnings
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kermack.errors import ScenarioError
from kermack.inference.spec import DATA_KEYS, series_fields
from kermack.lab.draft import Draft
from kermack.lab.jobs import collecting_warnings
from kermack.lab.limits import check_file
from kermack.readers.columns import Table
from kermack.readers.numerals import is_numeral
from kermack.readers.periods.headers import part_columns
from kermack.readers.periods.periods import Periods
from kermack.readers.repeats import first_repeat, is_line_list, telling_columns
from kermack.readers.series import wide
from kermack.readers.series.read import COUNT, read_series
from kermack.readers.series.series import TableSeries
from kermack.readers.series.timed_table import TimedTable, open_unfiltered, timed_table

_KEPT = 6
_readings: OrderedDict[object, "Reading"] = OrderedDict()
_lock = threading.Lock()


@dataclass
class Reading:
    """It is filled in from the top. What comes after an `error` is left empty."""

    sheets: list[str] = field(default_factory=list)
    table: Table | None = None
    time: tuple[str, ...] = ()
    counts: list[str] = field(default_factory=list)  # the columns that can be observed
    periods: Periods | None = None  # of every row
    labels: dict[str, list[str]] = field(default_factory=dict)  # part the rows of one time
    is_line_list: bool = False
    series: dict[str, list[TableSeries]] = field(default_factory=dict)  # by observation
    warnings: list[str] = field(default_factory=list)
    error: ScenarioError | None = None

    @property
    def rows(self) -> list[TableSeries]:
        """Every series, with only its rows that have a value."""
        return [each.take(each.is_filled) for some in self.series.values() for each in some]

    @property
    def is_dated(self) -> bool:
        return any(each.periods.is_dated for each in self.rows)

    def span(self) -> tuple[float, float, float] | None:
        """The first start, the last end and the usual length of a row: as ordinals if it is
        dated, and otherwise in days."""
        rows = [each for each in self.rows if len(each)]
        if self.error or not rows:
            return None
        starts = [np.where(np.isfinite(x.starts), x.starts, x.periods.ends - 1) for x in rows]
        ends, days = [x.periods.ends for x in rows], rows[0].days_per_step
        length = min(np.median(end - start) for start, end in zip(starts, ends, strict=True))
        first, last = min(x[0] for x in starts), max(x[-1] for x in ends)
        return float(first * days), float(last * days), float(length * days or 1)


def reading_of(draft: Draft) -> Reading | None:
    """None if the scenario names no table. The last few are kept, as each change asks again."""
    if not draft.at("fit", "data"):
        return None
    files, calendar = draft.files(), draft.scenario.settings.calendar
    written = {k: x for k, x in draft.plain("fit").items() if k in ("data", "observe", *DATA_KEYS)}
    key = repr(written), calendar, *((path, path.stat().st_mtime_ns) for path in files.values())
    with _lock:
        if (reading := _readings.pop(key, None)) is None:
            reading = Reading()
            try:
                with collecting_warnings(reading.warnings):
                    for name, path in files.items():
                        check_file(path, name)
                    _read(draft, reading)
            except ScenarioError as error:
                reading.error = error
        _readings[key] = reading
        if len(_readings) > _KEPT:
            _readings.popitem(last=False)
    return reading


def _read(draft: Draft, reading: Reading) -> None:
    fields, calendar = draft.scenario.section("fit").entries(), draft.scenario.settings.calendar
    reading.sheets = sheets_of(fields["data"].path()) if fields["data"].is_text else []
    reading.table = table = open_unfiltered(fields["data"], fields, DATA_KEYS)

    def timed(own: dict, of: Table = table) -> TimedTable:
        options = {key: node for key, node in own.items() if key in DATA_KEYS}
        return timed_table(of, options, calendar.start, calendar.unit, dated=True)

    everything = {key: node for key, node in table.options.items() if key != "where"}
    _survey(timed({}, replace(table, options=everything)), reading)
    observed = fields["observe"].entries() if "observe" in fields else {}
    if not observed:
        raise ScenarioError("no column of the table is used", "choose one on the tab Data")
    for name, node in observed.items():
        own = series_fields(node)
        reading.series[name] = read_series(timed(own), own.get("column", node.holding(name)))


def _survey(timed: TimedTable, reading: Reading) -> None:
    """The shape of the whole table, whichever of its rows and columns are used."""
    table, reading.time = timed.table, timed.time
    if timed.across:
        reading.counts = list(dict.fromkeys(wide.row_names(table, timed.across)))
        return
    taken = (*timed.time, *timed.by, *part_columns(table), "as_of")
    numbers = [name for name in table.named_once() if _holds_numbers(table, name)]
    reading.counts = [name for name in numbers if name not in taken]
    reading.periods = timed.periods()
    ends = reading.periods.ends
    if first_repeat(ends[~np.isnan(ends)]) is not None:
        skipped = (*timed.time, "as_of", *(reading.counts if len(reading.counts) == 1 else ()))
        telling = telling_columns(table, ends, [], skipped)
        reading.is_line_list = not telling or is_line_list(table, ends, telling)
        if not reading.is_line_list:
            reading.labels = {x: [*filter(None, table.codes(x)[1])] for x in telling}
            reading.counts = [name for name in reading.counts if name not in telling]
    if "tally" in table.options and COUNT not in reading.counts:
        reading.counts.insert(0, COUNT)


def sheets_of(path: Path) -> list[str]:
    """A workbook's visible sheets; none for any other file."""
    if path.suffix.lower() != ".xlsx":
        return []
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            pages = openpyxl.load_workbook(file, read_only=True).worksheets
            return [page.title for page in pages if page.sheet_state == "visible"]
    except Exception:  # the table's reader says what is wrong with it
        return []


def _holds_numbers(table: Table, column: str) -> bool:
    """Mostly: a column with a bad cell is still on offer, and reading it then names the cell."""
    cells = table.sample(column)
    return table.holds_numbers(column) or sum(map(is_numeral, cells)) > len(cells) / 2
