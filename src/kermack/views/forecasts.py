"""A forecast in words, charts and numbers: its one-page report."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import END
from kermack.forecasting.record import BaseForecast, latest, latest_bands, latest_r
from kermack.forecasting.scores import mean_scores
from kermack.readers.wording import counted, listed
from kermack.views import numbers
from kermack.views.blocks import Block, Chart, Drawing, Grid, Section, Text
from kermack.views.fan_charts import panel_figure, plot_forecast, plot_r
from kermack.views.scores import score_sections

_LIKELY, _VERY_LIKELY = 0.7, 0.9
_FEWEST_COUNTED, _RECENT_DAYS = 10, 21  # below so many in that time, R says little
_NOUNS = (("death|deced", "Deaths"), ("hosp|admi", "Admissions"), ("", "Cases"))
_SIZE, _MOST_ROWS = (7.5, 3.0), 7


def headline(forecast: BaseForecast) -> str:
    """Such as "Cases are very likely falling: R is 0.8, 0.7 to 0.9."."""
    r, data = latest_r(forecast), latest(forecast.data)
    noun = next(word for sign, word in _NOUNS if re.search(sign, data["target"].iloc[0].lower()))
    if not len(r):
        return "The forecast"
    if len(r) > 1:
        rising, falling = (r["chance_over_1"] >= _LIKELY), (r["chance_over_1"] <= 1 - _LIKELY)
        return (
            f"{noun} are likely growing in {rising.sum() or 'none'} of {len(r)} places, and likely "
            f"falling in {falling.sum() or 'none'}."
        )
    if forecast.astray:
        return "The model did not follow the latest count, so it cannot tell the trend."
    chance, (low, median, high) = r["chance_over_1"].item(), _r_figures(r.iloc[0])
    if _recent_count(data) < _FEWEST_COUNTED:
        return f"There are too few {noun.lower()} to tell whether they are growing."
    sureness, trend = max(chance, 1 - chance), "growing" if chance > 0.5 else "falling"
    verdict = f"{noun} are {'very ' * (sureness >= _VERY_LIKELY)}likely {trend}"
    if sureness < _LIKELY:
        verdict = f"It is not clear whether {noun.lower()} are growing or falling"
    return f"{verdict}: R is {median}, {low} to {high}."


def _r_figures(row: Any) -> list[str]:
    decimals = 1 if row["high_90"] - row["low_90"] >= 0.2 else 2
    return [f"{row[name]:.{decimals}f}" for name in ("low_90", "median", "high_90")]


def _recent_count(data: pd.DataFrame) -> float:
    dates = data["date"]
    span = pd.Timedelta(days=_RECENT_DAYS) if dates.dtype.kind == "M" else _RECENT_DAYS
    return float(data["value"][dates > dates.max() - span].sum())


def _when(time: Any) -> str:
    return numbers.date(time) if isinstance(time, pd.Timestamp) else f"time {time:g}"


def _bands(forecast: BaseForecast) -> pd.DataFrame:
    """With a column `cell`, in whole people where the data are."""
    bands, are_whole = latest_bands(forecast), not (forecast.data["value"] % 1).any()
    figures = bands[["median", "low_90", "high_90"]].to_numpy()
    figures, show = (figures.round(), numbers.people) if are_whole else (figures, numbers.figure)
    cells = [numbers.estimate(median, low, high, show) for median, low, high in figures]
    return bands.assign(cell=cells)


def _period(forecast: BaseForecast) -> str:
    """The words before the date of a count."""
    dates = pd.concat([latest(forecast.data)["date"], latest_bands(forecast)[END]])
    gap = dates.drop_duplicates().sort_values().diff().iloc[-1]
    names = {pd.Timedelta(days=1): "", pd.Timedelta(days=7): "week ending"}
    return names.get(gap, "period ending")


def forecast_sections(forecast: BaseForecast, recent: BaseForecast | None = None) -> list[Section]:
    """`recent` is a back-test of the last few weeks."""
    if forecast.scores is not None:
        return _backtest_sections(forecast)
    sections = [Section(headline(forecast), [*_fans(forecast), *_next_period(forecast)])]
    if len(r := latest_r(forecast)) == 1:
        meaning = Text(
            "R is how many people each case infects; above 1 the epidemic grows. On "
            f"{_when(r['date'].iloc[0])} the chance of that is "
            f"{_chance(r['chance_over_1'].item())}."
        )
        chart = Chart(partial(plot_r, forecast, None), "With 50% and 90% intervals.", (7.5, 2.3))
        sections.append(Section("R over time", [chart, meaning]))
    sections.append(Section("The numbers", _numbers(forecast)))
    if recent is not None:
        sections.append(Section("How this method did lately", _track_record(recent)))
    return [*sections, _assumptions(forecast)]


def _next_period(forecast: BaseForecast) -> list[Block]:
    bands, period = _bands(forecast), _period(forecast)
    first = bands.iloc[0]
    when = f"the {period} " * bool(period) + _when(first[END])
    if bands["location"].nunique() > 1:
        return [Text(f"The forecast begins with {when}.")]
    text = f"The forecast of {first['target']} for {when} is {first['cell']}."
    return [Text(f"{text} Ranges are 90% intervals.")]


def _chance(share: float) -> str:
    return "under 1%" if share == 0 else "over 99%" if share == 1 else f"{share:.0%}"


def _fans(forecast: BaseForecast) -> list[Block]:
    blocks: list[Block] = []
    for target, bands in latest_bands(forecast).groupby("target", sort=False):
        if bands["location"].nunique() == 1:
            blocks.append(Chart(partial(plot_forecast, forecast, None, target), size=_SIZE))
        else:
            caption = f"{target}: the data, and the median with its 50% and 90% intervals."
            if forecast.scores is None and (forecast.data["completeness"] != 1).any():
                caption += " Rings are what counts should come to once late reports are in."
            blocks.append(Drawing(partial(panel_figure, forecast, target), caption))
    return blocks


def _numbers(forecast: BaseForecast) -> list[Block]:
    blocks: list[Block] = []
    r = latest_r(forecast).set_index("location")
    for target, bands in _bands(forecast).groupby("target", sort=False):
        bands = bands.assign(**{END: bands[END].map(_when)})
        if bands["location"].nunique() == 1:
            table = bands.set_index(END).rename_axis(_period(forecast) or "date")[["cell"]]
            if len(table) > _MOST_ROWS:
                table = table.iloc[
                    np.unique(np.linspace(0, len(table) - 1, _MOST_ROWS).round()).astype(int)
                ]
            blocks.append(Grid(table.set_axis([f"{target}, and 90% interval"], axis=1)))
            continue
        ends = bands[bands["horizon"].isin([0, bands["horizon"].max()])]
        rows = {"index": ends["location"].unique(), "columns": ends[END].unique()}
        table = ends.pivot(index="location", columns=END, values="cell").reindex(**rows)
        if len(r) > 1:
            table["R"] = r.apply(lambda row: "{1} ({0} to {2})".format(*_r_figures(row)), axis=1)
            table["growing"] = r["chance_over_1"].map(_chance)
        blocks += [Text(f"{target}: medians and 90% intervals."), Grid(table.rename_axis("place"))]
    return blocks


def _track_record(recent: BaseForecast) -> list[Block]:
    scores = recent.scores
    if scores is None or not len(scores):
        return []
    means, days = mean_scores(scores).iloc[0], scores["reference_date"].nunique()
    text = (
        f"Run as of {counted(days, 'earlier date')}, its 50% and 95% intervals held "
        f"{means['covered_50']:.0%} and {means['covered_95']:.0%} of the "
        f"{counted(len(scores), 'count')} that followed."
    )
    if pd.notna(means["relative_wis"]):
        text += (
            f" Its error (the weighted interval score) was {means['relative_wis']:.2f} times that "
            "of expecting the last count again."
        )
    return [Chart(partial(plot_forecast, recent, None, None), size=(7.5, 2.3)), Text(text)]


def _assumptions(forecast: BaseForecast) -> Section:
    blocks: list[Block] = [Text(forecast.description)] if forecast.description else []
    if len(forecast.members) > 1 or forecast.members != ["baseline"]:
        verb = "averages the quantiles of" if len(forecast.members) > 1 else "is under"
        blocks.append(Text(f"It {verb}: {listed(forecast.members, 12)}."))
    if values := ", ".join(f"{name} = {value:g}" for name, value in forecast.assumed.items()):
        blocks.append(Text(f"It takes {values}; the option --set changes them."))
    return Section("Assumptions", [*blocks, Text(" ".join(forecast.notes))])


def _backtest_sections(forecast: BaseForecast) -> list[Section]:
    scores = forecast.scores
    assert scores is not None
    unscored = [Section("Scores", [Text("No forecast has a later count in the data.")])]
    overall, *rest = score_sections(scores) if len(scores) else unscored
    return [
        overall,
        Section("Some of the forecasts", _fans(forecast)),
        *rest,
        _assumptions(forecast),
    ]
