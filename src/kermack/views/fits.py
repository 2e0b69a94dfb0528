"""A fit's plots over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.inference.fitted import BaseFit
from kermack.inference.methods import METHODS
from kermack.views import style
from kermack.views.curves import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADROOM = 2.0


def series_names(fit: BaseFit) -> list[str]:
    return list(fit.trajectories["series"].values.tolist())


def draw_data(ax: "Axes", x: np.ndarray, values: np.ndarray, label: str, colour: str) -> None:
    size = 5 if len(x) < 50 else 2.8
    look: dict[str, Any] = {
        "markersize": size,
        "markeredgecolor": "white",
        "markeredgewidth": size / 10,
    }
    ax.plot(x, values, "o", color=colour, label=style.literal(label), zorder=4, **look)


def plot_fit(fit: BaseFit, series: str | None = None, ax: "Axes | None" = None) -> "Axes":
    names = series_names(fit)
    if series is not None and series not in names:
        raise ScenarioError(f"unknown series {series!r}", suggest(series, names))
    chosen = names if series is None else [series]
    ax = style.styled(ax)
    x = style.time_axis(ax, fit.trajectories["time"].values, fit.calendar)
    for name in chosen:
        _draw_series(ax, x, fit, name, is_alone=len(chosen) == 1)
    style.count_axis(ax, chosen[0] if len(chosen) == 1 else "Observed value")
    shown = fit.trajectories.sel(series=chosen)
    if (shown["observed"] < 0).any():
        ax.autoscale(axis="y")
    # A stochastic model's largest outbreaks would flatten the data.
    highest = max(float(shown["observed"].max()), *(np.nanmax(_centre(fit, n)) for n in chosen))
    if 0 < _HEADROOM * highest < ax.get_ylim()[1]:
        ax.set_ylim(top=_HEADROOM * highest)
    add_legend(ax)
    return ax


def _draw_series(ax: "Axes", x: np.ndarray, fit: BaseFit, name: str, is_alone: bool) -> None:
    one = fit.trajectories.sel(series=name)
    colour, fitted = style.colour(series_names(fit).index(name)), one["fitted"].values
    held = f"with {share_held(fit, name, 0.9):.0%} of the data"
    bands = {f"90% predictive band,\n{held}": (one["predicted"].values, 0.14)}
    method = METHODS[fit.method]
    noun = "accepted runs" if method.is_abc else "histories" if method.filters else "fitted curves"
    if fitted.ndim > 1:
        bands[f"90% of {noun}"] = fitted, 0.3
    for label, (runs, alpha) in bands.items():
        look: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0}
        ax.fill_between(
            x, *quantiles_over_runs(runs, (0.05, 0.95)), label=label if is_alone else "", **look
        )
    centre = "Best fit" if fitted.ndim == 1 else f"Median of {noun}"
    label = centre if is_alone else style.literal(name)
    ax.plot(x, _centre(fit, name), color=colour, linewidth=1.9, label=label)
    draw_data(ax, x, one["observed"].values, "Data" * is_alone, style.INK if is_alone else colour)


def quantiles_over_runs(runs: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Over the runs that have a value at each time."""
    known = np.where(np.isfinite(runs), runs, np.nan)
    found, some = np.full((len(levels), runs.shape[1]), np.nan), ~np.isnan(known).all(axis=0)
    found[:, some] = np.nanquantile(known[:, some], levels, axis=0)
    return found


def _centre(fit: BaseFit, name: str) -> np.ndarray:
    fitted = np.atleast_2d(fit.trajectories["fitted"].sel(series=name))
    return np.asarray(quantiles_over_runs(fitted, (0.5,))[0])


def share_held(fit: BaseFit, name: str, level: float) -> float:
    """The share of a series' data within its central predictive band, ends included."""
    one = fit.trajectories.sel(series=name)
    observed, levels = one["observed"].values, (0.5 - level / 2, 0.5 + level / 2)
    low, high = quantiles_over_runs(one["predicted"].values, levels)
    seen = np.isfinite(observed).sum()
    return float(((observed >= low) & (observed <= high)).sum() / seen) if seen else np.nan


def plot_residuals(fit: BaseFit, series: str, ax: "Axes | None" = None) -> "Axes":
    ax = style.styled(ax)
    x = style.time_axis(ax, fit.trajectories["time"].values, fit.calendar)
    residuals = fit.trajectories["observed"].sel(series=series).values - _centre(fit, series)
    colour, seen = style.colour(series_names(fit).index(series)), ~np.isnan(residuals)
    ax.axhline(0, color=style.MUTED, linewidth=1)
    ax.vlines(x[seen], 0, residuals[seen], color=colour, alpha=0.4, linewidth=1)
    draw_data(ax, x, residuals, "", colour)
    ax.set_ylabel(style.literal(f"{style.shortened(series, 26)}:\ndata less fit"))
    return ax


def overlay_data(fit: BaseFit, ax: "Axes") -> "Axes":
    """Add the series that count a whole compartment to a plot of compartments over time."""
    x = style.time_axis(ax, fit.trajectories["time"].values, fit.calendar)
    colours = {str(line.get_label()): line.get_color() for line in ax.get_lines()}
    for name in series_names(fit):
        one = fit.trajectories.sel(series=name)
        if (compartment := style.literal(one["compartment"].item())) in colours:
            draw_data(ax, x, one["observed"].values, f"{name} (data)", str(colours[compartment]))
    add_legend(ax)
    return ax
