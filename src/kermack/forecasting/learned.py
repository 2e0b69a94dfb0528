"""Parameters that a forecast takes from the data's own past: `forecast.learn`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kermack.forecasting.known import Known
from kermack.inference.observation.columns import Column, observed_groups
from kermack.plan.build import population_of
from kermack.readers.nodes import Node, from_python
from kermack.scenario.scenario import Scenario

_YEAR = 365.25  # days
_FIRST_DAYS, _FEWEST_FIRST_ROWS = 7, 2
_SMOOTHING = 28  # days: the sd of the kernel that parts a season's shape from the calendar's jolts
_LEAST_OF_A_YEAR = 0.75  # that must have values for it to count
_PRIOR_COUNT = 0.5  # keeps a rate above 0 where nothing was counted


def learned_values(
    learn: Mapping[str, Node], known: Known, observation: str, scenario: Scenario
) -> dict[str, Node]:
    """A parameter is left out, and so keeps its own value, if the past is too short to tell."""
    population = population_of(scenario)
    modelled = {x.name: x for x in known.columns if x.observation == observation}
    history = [x for x in known.history if x.name in modelled]
    members = [observed_groups(column, population) for column in history]
    sizes = np.array([population.sizes[groups].sum() for groups in members]).clip(min=1)
    found = {}
    for name, node in learn.items():
        if node.text() in ("season", "calendar"):
            if (table := _recurring_growth(history, known, node.text() == "season")) is not None:
                series = {"file": table, "column": "growth", "interpolate": "linear"}
                found[name] = from_python(series, node.key, node.origin)
            continue
        if node.text() == "first":
            values = np.array([_first_rate(modelled[x.name], known) for x in history]) / sizes
        else:
            own = scenario.parameter_nodes[name]
            values = _yearly(history, known, sizes, own.value if own.is_number else np.nan)
        if np.isfinite(values).all():
            by_group = np.full(len(population.groups), np.median(values))
            for groups, value in zip(members, values, strict=True):
                by_group[groups] = value
            plain = by_group.tolist() if len(values) > 1 else values.item()
            found[name] = from_python(plain, node.key, node.origin)
    return found


def corrected(column: Column) -> np.ndarray:
    """The counts, made up for late reports; NaN where there is none to use."""
    values = np.where(column.rows.values >= 0, column.rows.values, np.nan)
    return values if column.completeness is None else values / column.completeness


def _first_rate(column: Column, known: Known) -> float:
    """Counts a unit of time, as the window opens."""
    counts = np.where(column.rows.is_censored, column.rows.ranges[:, 0], corrected(column))
    rows = np.flatnonzero(~np.isnan(counts))
    starts, ends = (times[rows] for times in known.calendar.periods_of(column.rows))
    is_early = (ends - starts[:1]) * known.calendar.days_per_unit <= _FIRST_DAYS
    is_early[:_FEWEST_FIRST_ROWS] = True
    return float(
        (counts[rows[is_early]].sum() + _PRIOR_COUNT) / ((ends - starts)[is_early].sum() or 1)
    )


def _yearly(history: list[Column], known: Known, sizes: np.ndarray, otherwise: float) -> np.ndarray:
    """Counts a person in the whole years before the window, or within it if those are more.

    Places differ by chance as well as for good, so each goes half way to their median.
    """
    if known.calendar.start is None or not known.future.periods.is_dated:
        return sizes * np.nan
    start, usual, recent = known.calendar.start.toordinal(), [], []
    for column in history:
        rows, counts = column.rows, corrected(column)
        years = (start - rows.starts[0] + 7) // _YEAR
        used = ~np.isnan(counts) & (rows.periods.ends <= start)
        used &= rows.starts >= start - years * _YEAR
        days = rows.lengths[used].sum()
        is_enough = days >= _LEAST_OF_A_YEAR * _YEAR
        usual.append((counts[used].sum() + _PRIOR_COUNT) * _YEAR / days if is_enough else np.nan)
        recent.append(
            np.nansum(counts[rows.periods.ends > max(start, known.future.starts[0] - _YEAR)])
        )
    rates = np.array(usual) / sizes
    middle = otherwise if np.isnan(rates).all() else np.nanmedian(rates)
    return np.asarray(
        np.maximum(np.sqrt(middle * np.nan_to_num(rates, nan=middle)), recent / sizes)
    )


def _recurring_growth(history: list[Column], known: Known, smooth: bool) -> pd.DataFrame | None:
    """The growth rate of the series' total at each time of year, in earlier years.

    It is the sum over those years divided by one more than their number, so that a single year is
    only half believed. `smooth` picks its slow part, and otherwise the rest.
    """
    if known.calendar.start is None or not known.future.periods.is_dated:
        return None
    end, length = known.future.starts[0], known.future.lengths[0]
    step = length if length >= 7 else length * np.ceil(7 / length)  # weekdays cancel in a week
    count = int((end - min(x.rows.periods.ends[0] for x in history)) // step) + 1
    totals = np.full((len(history), count), np.nan)  # from the last step back
    for own, column in zip(totals, history, strict=True):
        at = np.floor((end - column.rows.periods.ends + length / 2) / step).astype(int)
        at, counts = at[(at >= 0) & (at < count)], corrected(column)[(at >= 0) & (at < count)]
        is_whole = np.bincount(at, minlength=count) == round(step / length)
        own[is_whole] = np.bincount(at, counts, count)[is_whole]
    is_pair = ~np.isnan(totals[:, 1:] + totals[:, :-1])
    later, earlier = (np.where(is_pair, x, 0).sum(axis=0) for x in (totals[:, :-1], totals[:, 1:]))
    days, is_known = end - step * np.arange(1, count), is_pair.any(axis=0)
    start, unit = known.calendar.start.toordinal(), known.calendar.days_per_unit
    wanted = np.arange(start, known.future.periods.ends[-1] + 2)
    if not is_known.any() or wanted[-1] - _YEAR < days[is_known].min():
        return None
    growth = np.log((later + 1) / (earlier + 1)) / step * is_known
    weights = np.exp(-0.5 * ((days[:, None] - days) / _SMOOTHING) ** 2) * is_known
    slow = weights @ growth / np.maximum(weights.sum(axis=1), 1e-300)
    part = np.where(is_known, slow if smooth else growth - slow, np.nan)
    then = wanted - _YEAR * np.arange(1, (wanted[-1] - days[-1]) // _YEAR + 1)[:, None]
    rates = np.interp(then, days[::-1], part[::-1], np.nan, np.nan)
    mean = np.nansum(rates, axis=0) / (np.isfinite(rates).sum(axis=0) + 1)
    # As a vintage of time 0, so that its rows for the days to come are kept.
    return pd.DataFrame({"time": (wanted - start) / unit, "growth": mean * unit, "as_of": 0})


def weekday_factors(columns: list[Column]) -> list[float]:
    """From Monday: each weekday's counts over the mean of the seven days around them."""
    seen, expected = np.full((2, 7), _PRIOR_COUNT)
    for column in columns:
        days = column.rows.periods.ends.astype(int)
        counts = np.full(days[-1] - days[0] + 7, np.nan)
        is_daily = np.isclose(column.rows.lengths, 1)
        counts[days[is_daily] - days[0] + 3] = corrected(column)[is_daily]
        means = np.convolve(counts, np.ones(7) / 7, "valid")
        at = np.flatnonzero(means > 0)
        # Neither by count, which a few peak weeks would rule, nor evenly, as zeros would.
        weights, weekdays = 1 / np.sqrt(means[at]), (days[0] + at - 1) % 7
        seen += np.bincount(weekdays, weights * counts[at + 3], 7)
        expected += np.bincount(weekdays, weights * means[at], 7)
    return [float(factor) for factor in seen / expected]
