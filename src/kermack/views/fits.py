"""A fit's plots, and the sections of its report."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.inference.fitted import BaseFit, priors_of
from kermack.views import posteriors, style
from kermack.views.blocks import Block, Chart, Drawing, Facts, Grid, Section, Text, format_number
from kermack.views.curves import add_legend

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SERIES_CHARTED = 8
_HEADROOM = 2.0
_INTERVALS = {
    "least-squares": "Intervals are asymptotic, and take the errors to be independent and alike.",
    "likelihood": "Intervals are profile ones, and take the errors to be independent.",
    **dict.fromkeys(("mcmc", "pmcmc"), "Estimates are posterior medians."),
    "iterated-filtering": "Iterated filtering gives no intervals; the method pmcmc does.",
}
_POSTERIOR = (
    "Estimates are posterior medians. The posterior is approximate, and widens with the tolerance."
)
_STOPS = {
    "tolerance": "reaching the tolerance",
    "generations": "the number of generations",
    "simulations": "the budget of simulations",
    "stalled": "making no more headway",
    "converged": "passing the diagnostics",
    "iterations": "the number of iterations",
}


def _series_names(fit: BaseFit) -> list[str]:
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
    names = _series_names(fit)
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
    colour, fitted = style.colour(_series_names(fit).index(name)), one["fitted"].values
    bands = {"90% predictive band": (one["predicted"].values, 0.14)}
    if fit.draws is not None:
        bands["90% of accepted runs"] = fitted, 0.3
    for label, (runs, alpha) in bands.items():
        look: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0}
        ax.fill_between(
            x, *quantiles_over_runs(runs, (0.05, 0.95)), label=label if is_alone else "", **look
        )
    centre = "Best fit" if fit.draws is None else "Median accepted run"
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
    return quantiles_over_runs(np.atleast_2d(fit.trajectories["fitted"].sel(series=name)), (0.5,))[
        0
    ]


def plot_residuals(fit: BaseFit, series: str, ax: "Axes | None" = None) -> "Axes":
    ax = style.styled(ax)
    x = style.time_axis(ax, fit.trajectories["time"].values, fit.calendar)
    residuals = fit.trajectories["observed"].sel(series=series).values - _centre(fit, series)
    colour, seen = style.colour(_series_names(fit).index(series)), ~np.isnan(residuals)
    ax.axhline(0, color=style.MUTED, linewidth=1)
    ax.vlines(x[seen], 0, residuals[seen], color=colour, alpha=0.4, linewidth=1)
    draw_data(ax, x, residuals, "", colour)
    ax.set_ylabel(style.literal(f"{series}: data less fit"))
    return ax


def overlay_data(fit: BaseFit, ax: "Axes") -> "Axes":
    """Add the series that count a whole compartment to a plot of compartments over time."""
    x = style.time_axis(ax, fit.trajectories["time"].values, fit.calendar)
    colours = {str(line.get_label()): line.get_color() for line in ax.get_lines()}
    for name in _series_names(fit):
        one = fit.trajectories.sel(series=name)
        if (compartment := style.literal(one["compartment"].item())) in colours:
            draw_data(ax, x, one["observed"].values, f"{name} (data)", str(colours[compartment]))
    add_legend(ax)
    return ax


def fit_sections(fit: BaseFit) -> list[Section]:
    estimates: list[Block] = [Grid(_estimates(fit)), Text(_INTERVALS.get(fit.method, _POSTERIOR))]
    estimates += [Text(f"Caution: {warning}.") for warning in fit.warnings]
    charted = _series_names(fit)[:_MOST_SERIES_CHARTED]
    band = (
        "The predictive band holds 90% of new data simulated from the fit, and may run off the top."
    )
    curves = [Chart(partial(plot_fit, fit, name), band) for name in charted]
    pattern = "Long stretches on one side of zero show what the model misses."
    residuals = [Chart(partial(plot_residuals, fit, name), pattern, (7.5, 2.6)) for name in charted]
    reading = [Text(line) for line in fit.reading[:_MOST_SERIES_CHARTED]]
    if len(fit.reading) > len(reading):
        reading.append(Text(f"The summary's `reading` has {len(fit.reading) - len(reading)} more."))
    sections = [
        Section("Estimates", estimates),
        Section("How the data were read", reading),
        Section("The fit over the data", curves),
        Section("Residuals", residuals),
        Section("Uncertainty", _uncertainty(fit)),
        Section("How it was fitted", [Facts(_facts(fit)), *_generations(fit)]),
    ]
    return [section for section in sections if section.blocks]


def _estimates(fit: BaseFit) -> "pd.DataFrame":
    import pandas as pd

    def row(estimate: float, ends: tuple[float, float], basis: str) -> tuple[float, str, str]:
        interval = f"{format_number(ends[0])} to {format_number(ends[1])}"
        return estimate, "none" if np.isnan(ends[0]) else interval, basis

    rows = {}
    for name, prior in priors_of(fit).items():
        bounds = "{:g} to {:g}".format(*prior.support)
        basis = bounds if fit.draws is None else str(prior)
        rows[name] = row(fit.estimates[name], fit.intervals[name], basis)
    if posteriors.derives_r0(fit) and fit.r0 is not None and fit.r0_interval:
        rows["R0 (derived)"] = row(fit.r0, fit.r0_interval, "")
    columns = ["estimate", "95% interval", "bounds" if fit.draws is None else "prior"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")


def _uncertainty(fit: BaseFit) -> list[Block]:
    if np.isnan(list(fit.intervals.values())).all():
        return []
    source = "the likelihood" if fit.draws is None else "the posterior"
    caption = f"Each parameter under {source}, with its estimate and 95% interval marked."
    blocks: list[Block] = [Drawing(partial(posteriors.marginals, fit), caption)]
    if len(fit.estimates) > 1:
        caption = f"Pairs of parameters drawn from {source}, with their correlations."
        blocks.append(Drawing(partial(posteriors.pairs, fit), caption))
    return blocks


def _facts(fit: BaseFit) -> list[tuple[str, Any]]:
    facts = {
        "Method": fit.method,
        "Engine": fit.engine,
        "Step": fit.dt,
        "Observations": int(fit.trajectories["observed"].count()),
        "Root mean square error": fit.rmse,
        "Log-likelihood": None if fit.log_likelihood is None else f"{fit.log_likelihood:,.2f}",
        "AIC": None if fit.aic is None else f"{fit.aic:,.2f}",
        "Distance": fit.distance,
        "Tolerance": fit.tolerance,
        "Stopped by": fit.stopped_by and _STOPS[fit.stopped_by],
        "Particles": len(fit.draws) if fit.draws is not None and fit.distance else fit.particles,
        "Effective sample size": fit.effective_sample_size and round(fit.effective_sample_size),
        "Simulations": fit.simulations,
        "Seed": str(fit.seed),
    }
    return [(label, value) for label, value in facts.items() if value is not None]


def _generations(fit: BaseFit) -> list[Block]:
    if fit.history is None or fit.distance is None or len(fit.history) == 1:
        return []
    table = fit.history.round({"effective_sample_size": 0})
    table["acceptance_rate"] = [f"{100 * rate:.3g}%" for rate in table["acceptance_rate"]]
    return [Grid(table.rename(columns=lambda name: name.replace("_", " ")))]
