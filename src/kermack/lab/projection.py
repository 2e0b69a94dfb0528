"""A fit's series over the data's periods and those after them, as one table and its chart."""

import numpy as np
import pandas as pd

from kermack import api
from kermack.engines.catalogue import capabilities_of
from kermack.errors import warn
from kermack.forecasting.hubverse import END
from kermack.forecasting.known import FEWEST_PERIODS
from kermack.forecasting.record import SUMMARY_LEVELS, latest_bands
from kermack.lab import data, plots
from kermack.lab.draft import Draft
from kermack.lab.fits import Fitted
from kermack.lab.observations import observations_of
from kermack.lab.reading import reading_of
from kermack.lab.work import checked
from kermack.objects.fit import Fit
from kermack.results.curves import curve_of
from kermack.views import numbers, style
from kermack.views.blocks import Grid, Section, Text
from kermack.views.fits import quantiles_over_runs, series_names

_LEVELS = tuple(SUMMARY_LEVELS.values())
_MOST_SERIES = 8
_HEADROOM = 2.5  # times the highest count or 50% range; a 90% range may run off the top
_PLAIN = {"value", "noise", "sd", "dispersion", "of", "differences", "column"}


def table_of(fitted: Fitted, draft: Draft, periods: int) -> pd.DataFrame:
    """A row for each series and period. The ranges are of counts as they would be observed."""
    fit, frames = fitted.fit, []
    for name in series_names(fit):
        one = fit.trajectories.sel(series=name)
        frame = _ranges(fit, name, one["time"].values, one["predicted"].values, "fit")
        centre = quantiles_over_runs(np.atleast_2d(one["fitted"]), (0.5,))[0]
        frames.append(frame.assign(observed=one["observed"].values, median=centre))
    if periods > 0:
        can_filter = not capabilities_of(fit.engine).follows_people
        is_long = fit.trajectories.sizes["time"] >= FEWEST_PERIODS
        frames += (_forecast if can_filter and is_long else _run_on)(fitted, draft, periods)
    columns = ["series", "part", _when(fit), "observed", "median"]
    table = pd.concat(frames, ignore_index=True)
    return table[columns + [name for name in SUMMARY_LEVELS if name not in columns]]


def _when(fit: Fit) -> str:
    return "date" if fit.calendar.start else "time"


def _ranges(fit: Fit, name: str, times: np.ndarray, runs: np.ndarray, part: str) -> pd.DataFrame:
    levels = dict(zip(SUMMARY_LEVELS, quantiles_over_runs(runs, _LEVELS), strict=True))
    when = fit.calendar.dates(times) if fit.calendar.start else times
    return pd.DataFrame({"series": name, "part": part, _when(fit): when, **levels})


def _forecast(fitted: Fitted, draft: Draft, periods: int) -> list[pd.DataFrame]:
    fit = fitted.fit
    changes = fitted.changes_for(draft.scenario)
    changes["forecast"] = {"horizon": periods}
    bands = latest_bands(api.forecast(fit, **changes))
    is_whole = bands["target"].isin(series_names(fit))
    names = bands["target"].where(is_whole, bands["target"] + "[" + bands["location"] + "]")
    when = bands[END]
    if when.dtype.kind != "M":  # it numbers its periods as the table does
        last, length = _ending(draft)
        times = (last + length * (1 + bands["horizon"])).to_numpy()
        when = fit.calendar.dates(times) if fit.calendar.start else times
    return [bands.assign(series=names, part="projection", **{_when(fit): when})]


def _ending(draft: Draft) -> tuple[float, float]:
    reading = reading_of(draft)
    assert reading
    return data.ending(draft, reading) or (0.0, 1.0)


def _run_on(fitted: Fitted, draft: Draft, periods: int) -> list[pd.DataFrame]:
    """Where no filter can follow the data: new runs from time 0, read as the table would be."""
    fit, (last, length), frames = fitted.fit, _ending(draft), []
    edges = last + length * np.arange(periods + 1)
    draws = len(next(iter(fit.projection_draws().values())))
    checked(draft, lambda whole: [whole.replace(runs=draws)])
    runs = fit.project(float(edges[-1]), **fitted.changes_for(draft.scenario))
    for each in observations_of(draft):
        if each.written.keys() - _PLAIN or each.name not in series_names(fit):
            warn(f"{each.name!r} is not projected, as these runs cannot be read in its way")
            continue
        curves = curve_of(runs, each.written["value"]).by_run
        curves = curves.cumsum(axis=1) if each.is_new else curves
        values = np.array([np.interp(edges, runs.times, curve) for curve in curves])
        values = np.diff(values) if each.is_new else values[:, 1:]
        frames.append(_ranges(fit, each.name, edges[1:], values, "projection"))
    return frames


def plot_of(table: pd.DataFrame, fit: Fit) -> plots.Plot:
    names, traces = series_names(fit)[:_MOST_SERIES], []
    table = table[table["series"].isin(names)]
    for (name, part), rows in table.groupby(["series", "part"], sort=False):
        x, is_alone = plots.listed(rows[_when(fit)], digits=9), len(names) == 1
        colour = style.colour(int(part != "fit") if is_alone else names.index(name))
        label = part.capitalize() if is_alone else f"{name}: {part}"
        bands = [(rows[f"low_{n}"].to_numpy(), rows[f"high_{n}"].to_numpy()) for n in (90, 50)]
        traces += plots.fan(label, x, rows["median"], bands, colour)
        if part == "fit":
            traces.append(plots.dots(name, x, rows["observed"], style.INK if is_alone else colour))
    layout = plots.axes(fit.calendar, names[0] if len(names) == 1 else "Count")
    highest = table[["observed", "high_50"]].max().max()
    layout["yaxis"]["autorangeoptions"] = {"clipmax": _HEADROOM * max(highest, 1)}
    caption = "Dots are the data. Bands hold 50% and 90% of the counts that the fit would give."
    return plots.Plot(traces, layout, caption, "tall")


def section_of(table: pd.DataFrame, fit: Fit) -> list[Section]:
    ahead = table[table["part"] == "projection"]
    if ahead.empty:
        return []
    cells = [
        numbers.estimate(median, low, high, numbers.people)
        for median, low, high in ahead[["median", "low_90", "high_90"]].itertuples(index=False)
    ]
    show = numbers.date if fit.calendar.start else lambda x: f"{fit.calendar.unit} {x:g}"
    frame = ahead.assign(cell=cells).pivot(index=_when(fit), columns="series", values="cell")
    frame = frame.iloc[:, :_MOST_SERIES].rename(index=show).rename_axis("up to")
    return [Section("The projection", [Grid(frame), Text("Medians, with 90% ranges.")])]
