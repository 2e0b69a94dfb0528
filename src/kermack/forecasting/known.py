"""What was known on a day: the series as they stood, and the stretch of them that is modelled."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.forecasting.late_reports import completeness
from kermack.forecasting.spec import ForecastSpec, with_keys
from kermack.inference.observation.columns import Column, observed_groups, read_columns
from kermack.inference.spec import DATA_KEYS, FIT_KEYS, series_fields
from kermack.plan.build import population_of
from kermack.populations.population import Population
from kermack.readers.nodes import Node
from kermack.readers.periods.labels import add_months, span_of_bound
from kermack.readers.periods.periods import Periods
from kermack.readers.series import vintages
from kermack.readers.series.series import TableSeries
from kermack.readers.series.timed_table import TimedTable, open_unfiltered, timed_table
from kermack.readers.wording import counted, listed
from kermack.scenario.calendar import Calendar
from kermack.scenario.parameters import OverTime
from kermack.scenario.scenario import Scenario

FEWEST_PERIODS = 3
_USUAL_LAG = 7  # days from the end of the data to the day of a forecast
_FALLING = 0.2  # a series that falls more often than this is no running total
_NEARLY_THE_SUM = 0.05


@dataclass(frozen=True, eq=False)
class Known:
    as_of: Node | None
    history: list[Column]  # every row that was known
    columns: list[Column]  # the rows that are modelled
    calendar: Calendar
    future: TableSeries  # the periods to forecast, with no values

    @property
    def times(self) -> np.ndarray:
        """The model times at which the periods to forecast end."""
        return self.calendar.periods_of(self.future)[1]


def as_known(scenario: Scenario, as_of: Node | None) -> Scenario:
    """The scenario with every table over time read as it stood on that day."""
    if as_of is None:
        return scenario

    def dated(node: Node, key: str) -> Node:
        """`key` holds the table, whose own options would overrule those beside it."""
        table = node.entries().get(key)
        has_options = table and table.is_mapping and "file" in table.value
        inner = {key: with_keys(table, {"as_of": as_of})} if table and has_options else {}
        return with_keys(node, {"as_of": as_of, **inner})

    series = {
        name: dated(definition.node, "file")
        for name, definition in scenario.definitions.items()
        if isinstance(definition, OverTime) and definition.node.value.get("as_of") is not as_of
    }
    if not series and scenario.section("fit").value.get("as_of") is as_of:
        return scenario
    parameters = scenario.section("parameters").holding(series)
    return scenario.overridden(
        {"fit": dated(scenario.section("fit"), "data"), "parameters": parameters}
    )


def tables_of(scenario: Scenario) -> dict[str, TimedTable]:
    """The rows that each observation is read from."""
    fields = scenario.section("fit").fields(FIT_KEYS, required=("data", "observe"))
    table, calendar = open_unfiltered(fields["data"], fields, DATA_KEYS), scenario.settings.calendar
    return {
        name: timed_table(
            table,
            {key: node for key, node in series_fields(entry).items() if key in DATA_KEYS},
            calendar.start,
            calendar.unit,
            dated=True,
        )
        for name, entry in fields["observe"].entries().items()
    }


def time_node(periods: Periods, time: float, beside: Node) -> Node:
    """A time on the scale of `periods`, as a user would write it."""
    is_dated = periods.is_dated
    return beside.holding(datetime.date.fromordinal(int(time)).isoformat() if is_dated else time)


def _last_day_of_rows(scenario: Scenario) -> Node | None:
    """Rows that are added up reach no further than the last one, so a week may be unfinished."""
    for timed in tables_of(scenario).values():
        table = timed.table
        column = vintages.report_column(table, timed.time)
        if timed.time and "as_of" not in table.options and (column or "tally" in table.options):
            periods = timed.periods()
            periods = vintages.publication_times(table, column, periods) if column else periods
            if timed.releases is None:
                return time_node(periods, np.nanmax(periods.ends), table.source)
    return None


def read_history(scenario: Scenario, as_of: Node | None) -> list[Column]:
    """The series that the population has people for, each with its completeness."""
    scenario = as_known(scenario, as_of or _last_day_of_rows(scenario))
    fields, population = scenario.section("fit").fields(FIT_KEYS), population_of(scenario)
    tables = tables_of(scenario)
    columns = read_columns(fields, scenario.settings.calendar, population)
    if as_of:  # a vintage may hold rows that are dated later
        columns = [_with_rows(x, tables[x.observation].by_then(x.rows.periods)) for x in columns]
    columns = _with_people(
        [x for x in columns if (x.rows.is_filled & x.rows.chosen).any()], population
    )
    found = []
    for name, timed in tables.items():
        own = [column for column in columns if column.observation == name]
        if own and timed.releases:
            counts = own[0].fields["column"].text() if "column" in own[0].fields else name
            shares = completeness(timed.releases, [x.rows for x in own], timed.by, counts)
            own = [replace(x, completeness=share) for x, share in zip(own, shares, strict=True)]
        found += own
    return found


def _with_rows(column: Column, kept: np.ndarray) -> Column:
    shares = column.completeness
    return replace(
        column,
        rows=column.rows.take(kept),
        trials=column.trials and column.trials.take(kept),
        completeness=None if shares is None else shares[kept],
    )


def _with_people(columns: list[Column], population: Population) -> list[Column]:
    """In the population's order, less those with no size. A total of the others goes unremarked."""
    kept, lost = {}, {}
    for column in columns:
        try:
            groups = observed_groups(column, population)
            if column.rows.labels and not population.sizes[groups].any():
                raise column.rows.table.error(f"{column.name!r} counts nobody", "give a size", 0)
            kept[column] = groups[0]
        except ScenarioError as error:
            lost[column] = error
    for column, reason in lost.items():
        if not column.rows.labels or not kept:
            raise reason
        rest = sum(np.nansum(x.rows.values) for x in kept if x.observation == column.observation)
        if len(kept) < 3 or abs(np.nansum(column.rows.values) - rest) > _NEARLY_THE_SUM * rest:
            cause = f"the population has no size for {'/'.join(column.rows.labels)!r}"
            remedy = "give it one, or leave its rows out with `where`"
            if padded := [x for x in population.groups if x.lstrip("0") in column.rows.labels]:
                remedy = f"if it is {padded[0]!r}, read the column as text to keep its zeros"
            warn(f"{cause}, so it is not forecast", remedy, reason.place)
    return sorted(kept, key=kept.__getitem__)


def read_known(scenario: Scenario, spec: ForecastSpec, as_of: Node | None) -> Known:
    history = read_history(scenario, as_of)
    filled = [x.rows.take(x.rows.is_filled & x.rows.chosen) for x in history]
    ends = np.unique(np.concatenate([[], *(rows.periods.ends for rows in filled)]))
    if len(ends) < FEWEST_PERIODS:
        cause = f"the data have {counted(len(ends), 'time')} with a value"
        raise (as_of or scenario.section("fit")).error(
            cause + (f" by {as_of.text()}" if as_of else ""),
            f"a forecast needs at least {FEWEST_PERIODS}",
        )
    usual = min(filled, key=lambda rows: float(np.median(rows.lengths)))
    future = _following(usual, ends[-1], spec.horizon)
    _warn_of_gap(history, future, as_of)
    calendar, first = scenario.settings.calendar, -np.inf
    if spec.window or (calendar.start is None and usual.periods.is_dated):
        first = _first_modelled(filled, ends[-1], spec.window, calendar)
        if spec.window and any(node.text() == "first" for node in spec.learn.values()):
            first = _after_opening_zeros(filled, first)
        calendar = replace(calendar, start=datetime.date.fromordinal(int(first)))
    columns, idle = [], []
    for column in history:
        rows = column.rows
        begins = rows.periods.ends if column.is_cumulative else rows.starts
        column = _with_rows(column, (begins >= first) & (rows.periods.ends <= ends[-1]))
        if column.rows.is_filled.any():
            table = column.rows.table
            if (np.diff(rows.values) < 0).sum() > _FALLING * len(
                rows
            ):  # whatever the window looks like
                table = replace(
                    table, options={"differences": table.source.holding(False), **table.options}
                )
            columns.append(
                replace(column, rows=replace(column.rows, table=table, start=calendar.start))
            )
        else:
            idle.append(column.name)
    if idle:
        cause = f"the window holds no value of {listed(idle)}, which is not forecast"
        warn(cause, "lengthen `forecast.window`", spec.window.place if spec.window else None)
    return Known(as_of, history, columns, calendar, future)


def _following(rows: TableSeries, end: float, count: int) -> TableSeries:
    length = float(np.median(rows.lengths))
    if rows.periods.is_dated and length >= 28 and (np.ptp(rows.lengths) or length > 28):
        months = round(length / 30.44)
        edges = np.concatenate([add_months(np.array([end]), months * k) for k in range(count + 1)])
    else:
        edges = end + length * np.arange(count + 1)
    blank = rows.take(np.zeros(count, int)).covering(edges[:-1], edges[1:])
    return replace(blank, values=blank.values * np.nan)


def _first_modelled(
    filled: list[TableSeries], end: float, window: Node | None, calendar: Calendar
) -> float:
    """The start of the earliest period within the window."""
    starts = np.unique(np.concatenate([rows.starts for rows in filled]))
    starts = starts[np.isfinite(starts)]
    if window is None:
        return float(np.floor(starts[0]))
    if not filled[0].periods.is_dated:
        raise window.error("a window needs data with dates", "date them, or leave it out")
    days = window.positive() * calendar.days_per_unit
    within = starts[starts >= end - days - 1e-6]
    if not len(within) or days < FEWEST_PERIODS * min(np.median(x.lengths) for x in filled):
        cause = f"the window is shorter than {FEWEST_PERIODS} periods of the data"
        raise window.error(cause, f"lengthen it: it is in {calendar.unit}s")
    return float(np.floor(within[0]))


def _after_opening_zeros(filled: list[TableSeries], first: float) -> float:
    """A model that starts from the first counts cannot see an outbreak coming through zeros."""
    starts = np.concatenate([rows.starts for rows in filled])
    has_cases = np.concatenate([rows.values != 0 for rows in filled]) & (starts >= first)
    latest = np.unique(starts)[-FEWEST_PERIODS:][0]
    return (
        float(np.floor(max(first, min(starts[has_cases].min(), latest))))
        if has_cases.any()
        else first
    )


def _warn_of_gap(history: list[Column], future: TableSeries, as_of: Node | None) -> None:
    """Horizon 0 follows the data, so after a gap it lies in the past."""
    periods, end = future.periods, future.starts[0]
    last = max(x.rows.periods.ends[x.rows.chosen][-1] for x in history)
    is_late = last > end
    if as_of and periods.is_dated:
        last = span_of_bound(as_of, periods.kind, periods.weeks)[1]
        is_late |= last - end > max(_USUAL_LAG, future.lengths[0])
    if is_late:
        warn(
            f"the last value is of {periods.name(end)}, so the forecast begins there and not at "
            f"{periods.name(last)}",
            "add the later counts, or raise `horizon` to reach past the gap",
            future.table.place(),
        )


def on_its_clock(scenario: Scenario, known: Known, values: Mapping[str, Node]) -> Scenario:
    """The scenario from the known time 0 to the last horizon, with these parameters."""
    simulation, start = scenario.section("simulation"), known.calendar.start
    clock = {"until": simulation.holding(float(known.times[-1]))}
    if start is not None:
        clock["start"] = simulation.holding(start.isoformat())
    parameters = scenario.section("parameters").holding(dict(values))
    changes = {"simulation": simulation.holding(clock), "parameters": parameters}
    return as_known(scenario.overridden(changes), known.as_of)
