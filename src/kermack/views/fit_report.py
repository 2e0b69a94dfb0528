"""The sections of a fit's report."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.inference.fitted import BaseFit, groups_of, priors_of
from kermack.inference.iterated.maximum import FINAL_SIZE
from kermack.inference.mcmc.diagnostics import LARGEST_R_HAT, SMALLEST_ESS
from kermack.inference.methods import METHODS
from kermack.views import numbers, posteriors, style
from kermack.views.blocks import Block, Chart, Drawing, Facts, Grid, Section, Text
from kermack.views.filters import plot_ess
from kermack.views.fit_reproduction import Reproduction
from kermack.views.fits import plot_fit, plot_residuals, series_names, share_held

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SERIES_CHARTED = 8
_STRIP = (7.5, 2.6)
_STOPS = {
    "tolerance": "reaching the tolerance",
    "generations": "the number of generations",
    "simulations": "the budget of simulations",
    "stalled": "making no more headway",
    "converged": "passing the diagnostics",
    "iterations": "the number of iterations",
}


def plot_named(fit: BaseFit, name: str | None, ax: "Axes | None") -> "Axes":
    """An observed series keeps its name, whatever that is."""
    if name in series_names(fit) or name not in ("effective_r", "ess"):
        return plot_fit(fit, name, ax)
    if name == "effective_r":
        return Reproduction.of(fit).plot(ax)
    if "ess" not in fit.trajectories:
        raise ScenarioError(f"a fit by {fit.method} has no particle filter", "fit by 'pmcmc'")
    times, ess = (fit.trajectories[key].values for key in ("time", "ess"))
    return plot_ess(times, ess, fit.calendar, ax)


def fit_sections(fit: BaseFit) -> list[Section]:
    estimates: list[Block] = [Grid(_estimates(fit)), Text(_about_intervals(fit))]
    estimates += [Text(f"Caution: {warning}.") for warning in fit.warnings]
    charted = series_names(fit)[:_MOST_SERIES_CHARTED]
    band = (
        "The predictive band holds 90% of new data simulated from the fit, and may run off the top."
    )
    size, last = (7.5, 2.9) if len(charted) > 2 else None, charted[-1]
    curves = [Chart(partial(plot_fit, fit, x), band * (x == last), size) for x in charted]
    pattern = "Long stretches on one side of zero show what the model misses."
    residuals = [
        Chart(partial(plot_residuals, fit, x), pattern * (x == last), _STRIP) for x in charted
    ]
    reading = [Text(line) for line in fit.reading[:_MOST_SERIES_CHARTED]]
    if len(fit.reading) > len(reading):
        reading.append(Text(f"The summary's `reading` has {len(fit.reading) - len(reading)} more."))
    sections = [
        Section("Estimates", estimates),
        Section("How the data were read", reading),
        Section("The fit over the data", [*curves, *_coverage(fit)]),
        Section("The reproduction number over time", _reproduction(fit)),
        Section("Residuals", residuals),
        Section("Uncertainty", _uncertainty(fit)),
        Section("Diagnostics", [*_chains(fit), *_searches(fit), *_filter(fit)]),
        Section("How it was fitted", [Facts(_facts(fit)), *_generations(fit)]),
    ]
    return [section for section in sections if section.blocks]


def _about_intervals(fit: BaseFit) -> str:
    method = METHODS[fit.method]
    if method.gives_posterior:
        rough = " The posterior is approximate, and widens with the tolerance."
        return "Estimates are posterior medians." + rough * method.is_abc
    if method.filters:
        return "Iterated filtering gives no intervals; the method 'pmcmc' does."
    if method.uses_likelihood:
        return "Intervals are profile ones, and take the errors to be independent."
    return "Intervals are asymptotic, and take the errors to be independent and alike."


def _estimates(fit: BaseFit) -> "pd.DataFrame":
    import pandas as pd

    def row(estimate: float, ends: tuple[float, float], basis: str) -> tuple[str, str, str]:
        width = (ends[1] - ends[0]) / 10  # a digit more than elsewhere, since these are reused
        centre, low, high = (numbers.figure(value, width) for value in (estimate, *ends))
        return centre, f"{low} to {high}", basis

    rows, texts = {}, groups_of(fit)["parameters"].get("prior_text")
    for k, (name, prior) in enumerate(priors_of(fit).items()):
        written = str(prior if texts is None else texts.values[k])
        basis = "{:g} to {:g}".format(*prior.support) if fit.draws is None else written
        rows[name] = row(fit.estimates[name], fit.intervals[name], basis)
    if posteriors.derives_r0(fit) and fit.r0 is not None:
        # Beside a fitted r0 that it does not equal, it is what the season makes of that, say.
        label = "R0 at time 0" if "r0" in fit.estimates else "R0"
        rows[f"{label} (derived)"] = row(fit.r0, fit.r0_interval or (np.nan, np.nan), "")
    columns = ["estimate", "95% interval", "bounds" if fit.draws is None else "prior"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
    return table if _has_intervals(fit) else table.drop(columns="95% interval")


def _has_intervals(fit: BaseFit) -> bool:
    return not np.isnan(list(fit.intervals.values())).all()


def _coverage(fit: BaseFit) -> list[Block]:
    import pandas as pd

    counts = fit.trajectories["observed"].count("time").to_pandas()
    table = pd.DataFrame({"observations": counts[counts > 0]})
    for level in (0.5, 0.9):
        shares = (share_held(fit, name, level) for name in table.index)
        table[f"in the {level:.0%} band"] = [f"{share:.0%}" for share in shares]
    note = "Bands that hold much less than their share of the data are too narrow."
    if METHODS[fit.method].filters:
        note += " These follow histories that were drawn given the data, so they tend to hold more."
    return [Grid(table), Text(note)]


def _reproduction(fit: BaseFit) -> list[Block]:
    try:
        return Reproduction.of(fit).blocks() if fit.r0 is not None else []
    except ScenarioError:  # it has none, or a saved fit has lost its model's files
        return []


def _uncertainty(fit: BaseFit) -> list[Block]:
    blocks: list[Block] = []
    for name, parts in posteriors.in_parts(fit).items():
        caption = f"Each value of {name}" + ", with its 95% interval" * _has_intervals(fit) + "."
        size = (7.5, min(1.3 + 0.17 * len(parts), 20))
        blocks.append(Chart(partial(posteriors.plot_parts, fit, name), caption, size))
    if not _has_intervals(fit):
        return blocks
    source = "the likelihood" if fit.draws is None else "the posterior"
    if posteriors.has_marginals(fit):
        caption = f"Each parameter under {source}, with its estimate and 95% interval marked."
        blocks.insert(0, Drawing(partial(posteriors.marginals, fit), caption))
    if len(fit.estimates) > 1:
        caption = f"Pairs of parameters drawn from {source}, with their correlations."
        blocks.append(Drawing(partial(posteriors.pairs, fit), caption))
    return blocks


def _chains(fit: BaseFit) -> list[Block]:
    if (found := fit.diagnostics) is None:
        return []
    table = found.assign(r_hat=[f"{x:.3f}" for x in found["r_hat"]], ess=found["ess"].round())
    table = table.rename(columns={"r_hat": "R-hat", "ess": "effective sample size"})
    rule = (
        f"Chains that agree have an R-hat of at most {LARGEST_R_HAT}, and steady intervals need an "
        f"effective sample size of {SMALLEST_ESS}."
    )
    return [Grid(table), Text(rule)]


def _searches(fit: BaseFit) -> list[Block]:
    if fit.history is None or "log_likelihood" not in fit.history:
        return []
    climbs = fit.history["log_likelihood"].unstack("search").replace(-np.inf, np.nan)

    def draw(ax: "Axes") -> None:
        ax.plot(climbs.index, climbs.values, color=style.colour(0), linewidth=1, alpha=0.7)
        ax.set(xlabel="Iteration", ylabel="Log-likelihood")

    caption = (
        "Each search's climb, with its parameters still jittered. They should level off alike."
    )
    return [Chart(draw, caption, _STRIP)]


def _filter(fit: BaseFit) -> list[Block]:
    if "ess" not in fit.trajectories or (ess := fit.trajectories["ess"]).isnull().all():
        return []
    times = ess["time"].values
    when = numbers.moment(times[np.nanargmin(ess)], fit.calendar)
    # The filters that judge an iterated fit are larger than those of its searches.
    particles = (fit.particles or 0) * (1 if fit.chains else FINAL_SIZE)
    text = (
        f"Of the filter's {particles:,} particles, {ess.median():,.0f} are effective at a "
        f"typical time, and {ess.min():,.0f} at the worst, {when}."
    )
    caption = "The filter's effective sample size. Dips mark data that the model did not expect."
    return [Text(text), Chart(partial(plot_ess, times, ess.values, fit.calendar), caption, _STRIP)]


def _facts(fit: BaseFit) -> list[tuple[str, Any]]:
    error = f" ± {fit.log_likelihood_error:.2f}" if fit.log_likelihood_error else ""
    facts = {
        "Method": fit.method,
        "Engine": fit.engine,
        "Step": fit.dt,
        "Observations": int(fit.trajectories["observed"].count()),
        "Root mean square error": fit.rmse,
        "Log-likelihood": None
        if fit.log_likelihood is None
        else f"{fit.log_likelihood:,.2f}{error}",
        "AIC": None if fit.aic is None else f"{fit.aic:,.2f}",
        "Distance": fit.distance,
        "Tolerance": fit.tolerance,
        "Stopped by": fit.stopped_by and _STOPS[fit.stopped_by],
        "Chains": fit.chains,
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
