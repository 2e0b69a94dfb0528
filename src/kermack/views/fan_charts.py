"""A forecast over its data, and the reproduction number over time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError
from kermack.forecasting.hubverse import END
from kermack.forecasting.record import BaseForecast, bands_of, latest, table_of
from kermack.readers.nodes import from_python
from kermack.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS, _MOST_PANELS = 4, 60
_ROOM_FOR_FANS = 2.5  # times the highest count or 50% interval; a 90% interval may reach past it
_NOTABLE_CORRECTION = 0.02


def locations_by_size(forecast: BaseForecast) -> list[str]:
    totals = latest(forecast.data).groupby("location", sort=False)["value"].sum()
    return list(totals.sort_values(ascending=False, kind="stable").index)


def _chosen(given: str | None, known: list[str], kind: str) -> str:
    return known[0] if given is None else from_python(given, kind).choice(known, kind)


def _draw_bands(ax: "Axes", x: Any, bands: pd.DataFrame, colour: str, label: str) -> None:
    for width, alpha in ((90, 0.18), (50, 0.28)):
        look: Any = {"color": colour, "alpha": alpha, "label": f"{width}% interval" * bool(label)}
        ends = bands[f"low_{width}"], bands[f"high_{width}"]
        if len(bands) > 1:
            ax.fill_between(x, *ends, linewidth=0, **look)
        else:
            ax.vlines(x, *ends, linewidth=8, **look)
    marker = "_" * (len(bands) == 1)
    ax.plot(x, bands["median"], color=colour, linewidth=1.9, marker=marker, label=label)


def _time_axis(ax: "Axes", times: pd.Series) -> None:
    if times.dtype.kind == "M":
        style.date_axis(ax)
    ax.set_xlabel("" if times.dtype.kind == "M" else "Time")


def plot_forecast(
    forecast: BaseForecast, location: str | None, target: str | None, ax: "Axes | None"
) -> "Axes":
    bands = bands_of(forecast.quantiles)
    target = _chosen(target, list(bands["target"].unique()), "target")
    own = set(bands["location"][bands["target"] == target])
    location = _chosen(location, [x for x in locations_by_size(forecast) if x in own], "location")
    ax = style.styled(ax)
    _draw_fans(ax, forecast, bands, location, target)
    style.count_axis(ax, target)
    if len(own) > 1:
        ax.set_title(style.literal(location), loc="left")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_fans(
    ax: "Axes", forecast: BaseForecast, bands: pd.DataFrame, location: str, target: str
) -> None:
    def own(table: Any) -> Any:
        return table[(table["location"] == location) & (table["target"] == target)]

    truth, bands = table_of(forecast, "truth"), own(bands)
    data = own(table_of(forecast, "data") if truth is None else truth)
    ax.plot(data["date"], data["value"], "o", color=style.INK, markersize=2.8, label="reported")
    if truth is None and len(late := data[abs(data["completeness"] - 1) > _NOTABLE_CORRECTION]):
        look: Any = {"markerfacecolor": "none", "color": style.colour(1), "markersize": 5}
        filled = late["value"] / late["completeness"]
        ax.plot(late["date"], filled, "o", label="once late reports are in", **look)
    free_from = None
    for _, fan in bands.groupby("reference_date"):  # of a back-test, those that do not overlap
        if free_from is None or fan[END].min() > free_from:
            _draw_bands(ax, fan[END], fan, style.colour(0), "median" * (free_from is None))
            free_from = fan[END].max()
    usual = max(data["value"].max(), bands["high_50"].max(), 1)
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 1), _ROOM_FOR_FANS * usual))
    _time_axis(ax, data["date"])


def panel_figure(forecast: BaseForecast, target: str) -> "Figure":
    """A small chart for each of the largest locations."""
    from matplotlib.figure import Figure

    bands = bands_of(forecast.quantiles)
    own = bands["location"][bands["target"] == target].unique()
    largest = [x for x in locations_by_size(forecast) if x in own][:_MOST_PANELS]
    columns = min(_COLUMNS, len(largest))
    rows = -(-len(largest) // columns)
    height = 1.45 * rows + 0.6
    figure = Figure(figsize=(9, height))  # a constrained layout of so many axes takes seconds
    figure.subplots_adjust(0.07, 0.4 / height, 0.99, 1 - 0.3 / height, 0.35, 0.55)
    for index, location in enumerate(x for x in own if x in largest):
        ax = style.styled(figure.add_subplot(rows, columns, index + 1))
        _draw_fans(ax, forecast, bands, location, target)
        ax.set_title(style.literal(location), loc="left", fontsize="medium", pad=3)
        ax.locator_params(axis="y", nbins=3, integer=True)
        ax.tick_params(labelsize=7)
        if bands[END].dtype.kind == "M":
            style.date_axis(ax, 2, 5)
            ax.xaxis.get_offset_text().set_visible(False)
        ax.set_xlabel("")
    return figure


def plot_r(forecast: BaseForecast, location: str | None, ax: "Axes | None") -> "Axes":
    table = latest(forecast.effective_r)
    if not len(table):
        raise ScenarioError(
            "this forecast has no effective R",
            "it needs a model with infections, and at most 32 groups that infect one another",
        )
    known = list(table["location"].unique())
    known = [x for x in locations_by_size(forecast) if x in known] or known
    location = _chosen(location, known, "location")
    ax, table = style.styled(ax), table[table["location"] == location]
    ax.axhline(1, color=style.MUTED, linewidth=1, linestyle="--")
    _draw_bands(ax, table["date"], table, style.colour(2), "median")
    _time_axis(ax, table["date"])
    ax.set_ylabel("Effective R")
    ax.set_ylim(0 if np.ptp(ax.get_ylim()) > 1.5 else None, None)
    if len(known) > 1:
        ax.set_title(style.literal(location), loc="left")
    return ax
