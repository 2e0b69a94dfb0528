"""Members' forecasts averaged into one, and laid out as a Forecast's tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kermack.errors import warn
from kermack.forecasting.baseline import flat_samples
from kermack.forecasting.effective_r import R_LEVELS
from kermack.forecasting.hubverse import END, LEVEL, LEVELS, times_of
from kermack.forecasting.known import Known
from kermack.forecasting.members import Member
from kermack.forecasting.prediction import MemberForecast
from kermack.forecasting.record import SUMMARY_LEVELS
from kermack.inference.observation.columns import Column
from kermack.inference.observation.data import moment
from kermack.readers.cells import name_key
from kermack.readers.wording import listed

EVERYWHERE = "all"

_SAMPLES_KEPT = 1000
_FEW_PARTICLES = 4  # an effective sample size


@dataclass(frozen=True, eq=False)
class DayForecast:
    """As of one day."""

    tables: dict[str, pd.DataFrame]
    samples: xr.DataArray
    notes: list[str]
    astray: list[str]


def location_of(column: Column) -> str:
    """Its labels, or the one location that `where` picks."""
    where = column.rows.table.options.get("where")
    for name, node in where.entries().items() if where and not column.rows.labels else ():
        if name_key(name) == "location" and not (node.is_mapping or node.is_list):
            return str(column.rows.table.labels(name)[0])
    return "/".join(column.rows.labels) or EVERYWHERE


def counts_table(columns: list[Column], targets: dict[str, str]) -> pd.DataFrame:
    frames = []
    for column in (x for x in columns if x.observation in targets):
        rows, shares = column.rows, column.completeness
        cells: dict[str, object] = {
            "target": targets[column.observation],
            "location": location_of(column),
        }
        cells |= {"date": times_of(rows.periods), "value": rows.values}
        frame = pd.DataFrame(cells | {"completeness": 1.0 if shares is None else shares})
        frames.append(frame[rows.chosen & ~np.isnan(rows.values)])
    return pd.concat(frames, ignore_index=True)


def averaged(members: list[np.ndarray]) -> np.ndarray:
    """Samples whose every quantile is the mean of the members', in the order of the first's."""
    first = members[0]
    if len(members) == 1:
        return first
    levels = (np.arange(len(first)) + 0.5) / len(first)
    ranked = np.mean([np.sort(x, axis=0)[(levels * len(x)).astype(int)] for x in members], axis=0)
    samples = np.empty_like(ranked)
    np.put_along_axis(samples, np.argsort(first, axis=0), ranked, axis=0)
    return samples


def assemble(
    known: Known,
    targets: dict[str, str],
    members: list[Member],
    forecasts: list[MemberForecast],
    with_baseline: bool,
) -> DayForecast:
    observer, ends = members[0].problem.observer, times_of(known.future.periods)
    astray = _warn_of_troubles(members[0], forecasts)
    samples = averaged([forecast.samples for forecast in forecasts])
    for k, column in enumerate(known.columns):
        if column.is_cumulative:  # it was fitted less its total at time 0
            fitted = observer.data.exact[:, k]
            samples[..., k] += _last(column.rows.values) - _last(fitted)
    chosen = [k for k, column in enumerate(known.columns) if column.observation in targets]
    columns = [known.columns[k] for k in chosen]
    samples = np.maximum(samples[..., chosen], 0)
    labels = [(targets[column.observation], location_of(column)) for column in columns]
    tables = {
        "quantiles": _hub_table(samples, labels, ends),
        "effective_r": _r_table(known, members[0], forecasts, columns),
        "data": counts_table(known.columns, targets),
    }
    if with_baseline:
        past = {column.name: column.rows for column in known.history}
        flat = [flat_samples(past[x.name], known.future.starts[0], len(ends)) for x in columns]
        tables["baseline"] = _hub_table(np.stack(flat, axis=-1), labels, ends)
    for table in tables.values():
        table.insert(0, "reference_date", ends[0])
    kept = np.unique(np.linspace(0, len(samples) - 1, _SAMPLES_KEPT).astype(int))
    index = pd.MultiIndex.from_tuples(labels, names=["target", "location"])
    series = xr.Coordinates.from_pandas_multiindex(index, "series")
    array = xr.DataArray(samples[kept].astype(np.float32), series, ("draw", "horizon", "series"))
    array = array.assign_coords(draw=np.arange(len(kept)), horizon=np.arange(len(ends)))
    array = array.unstack("series").expand_dims(reference_date=ends[:1])
    notes = [
        *(f"{line}." for line in observer.data.reading),
        *_late_note(tables["data"]),
        *members[0].notes,
    ]
    return DayForecast(tables, array.rename("samples"), notes, astray)


def _last(values: np.ndarray) -> float:
    return float(values[~np.isnan(values)][-1])


def _hub_table(
    samples: np.ndarray, labels: list[tuple[str, str]], ends: np.ndarray
) -> pd.DataFrame:
    quantiles = np.nanquantile if np.isnan(samples).any() else np.quantile
    values = np.maximum.accumulate(quantiles(samples, LEVELS, axis=0)).T
    series, horizon, level = np.indices(values.shape).reshape(3, -1)
    targets, locations = np.array(labels, dtype=object)[series].T
    columns = {"target": targets, "horizon": horizon, END: ends[horizon], "location": locations}
    columns |= {"output_type": "quantile", LEVEL: LEVELS[level], "value": values.ravel().round(6)}
    return pd.DataFrame(columns).dropna()


def _r_table(
    known: Known, member: Member, forecasts: list[MemberForecast], columns: list[Column]
) -> pd.DataFrame:
    each = [x.r for x in forecasts if x.r is not None and x.r_by_place == forecasts[0].r_by_place]
    if not each:
        return pd.DataFrame(columns=["location", "date", *SUMMARY_LEVELS, "chance_over_1"])
    levels, observer = np.mean(each, axis=0), member.problem.observer
    population, times = member.problem.plan.population, observer.data.times[: len(levels)]
    locations = {0: location_of(columns[0]) if len(columns) == 1 else EVERYWHERE}
    if forecasts[0].r_by_place:
        assert population.places
        width, groups = population.by_place.shape[1], {x.name: x.members for x in observer.series}
        places, locations = population.along("place", range(population.shape[1])), {}
        for column in columns:
            for place in np.unique(places[groups[column.name]]).tolist():
                is_whole = len(groups[column.name]) == width and len(column.rows.labels) == 1
                locations[place] = (
                    location_of(column) if is_whole else population.places.names[place]
                )
    levels = levels[..., list(locations)].transpose(2, 0, 1).reshape(-1, len(R_LEVELS))
    if known.future.periods.is_dated:
        times = known.calendar.dates(times)
    table = pd.DataFrame(
        {
            "location": np.repeat([*locations.values()], len(times)),
            "date": np.resize(times, len(levels)),
        }
    )
    shares = (np.array([*SUMMARY_LEVELS.values()]) - R_LEVELS[0]) / np.ptp(R_LEVELS)
    table[list(SUMMARY_LEVELS)] = np.quantile(levels, shares, axis=1).T
    return table.assign(chance_over_1=(levels > 1).mean(axis=1))


def _late_note(data: pd.DataFrame) -> list[str]:
    latest = data[data["date"] == data["date"].max()]
    if (data["completeness"] == 1).all():
        return ["The latest counts are taken to be complete."]
    share = np.average(latest["completeness"], weights=latest["value"].clip(lower=0) + 1)
    return [
        f"From how earlier counts were revised, the latest are taken to be {share:.0%} of what "
        "they will come to."
    ]


def _warn_of_troubles(member: Member, forecasts: list[MemberForecast]) -> list[str]:
    """Gives the locations whose last value no member followed."""
    problem, data = member.problem, member.problem.observer.data
    place, names = problem.plan.scenario.section("fit").place, [x.name for x in member.columns]
    if fault := next((x.fault for x in forecasts if x.fault), None):
        warn(f"some particles were lost: {fault.cause}", fault.remedy, fault.place)
    ess = np.sum([forecast.ess for forecast in forecasts], axis=0)
    ess = np.where(data.seen[: len(ess)], ess, np.nan)
    for time, series in np.argwhere(ess == 0)[:1]:
        warn(
            f"the model cannot give {names[series]!r} = {data.values[time, series]:.10g} at "
            f"{moment(data.times[time], problem.settings.calendar)}, and passes over "
            f"{np.count_nonzero(ess == 0)} such value(s)",
            "check them, or allow for them with wider noise or imported cases",
            place,
        )
    is_thin = (ess < _FEW_PARTICLES * len(forecasts)).sum(axis=0) > data.seen.sum(axis=0) / 2
    if member.particles > 1 and (thin := [names[k] for k in np.flatnonzero(is_thin)]):
        warn(
            f"the filter kept only a few particles at most times of {listed(thin)}, so the "
            "forecast is too sure of itself",
            "allow more noise or particles; places that share a prior or a walk need very many, so "
            "give those `by: place`",
            place,
        )
    astray = np.flatnonzero(np.all([forecast.is_astray for forecast in forecasts], axis=0))
    if len(astray):
        last = moment(data.times[len(ess) - 1], problem.settings.calendar)
        warn(
            f"the model did not follow {listed(names[k] for k in astray)} to its last value, at "
            f"{last}, so that forecast is not to be trusted",
            "check that value and the population's size, or allow more noise, change or particles",
            place,
        )
    return [location_of(member.columns[k]) for k in astray]
