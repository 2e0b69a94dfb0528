"""What a fit's report and plots show, against the fit's own draws and mathematics."""

import numpy as np
import pytest

import kermack as km
from kermack.inference.fitted import groups_of
from kermack.views import html, style
from kermack.views.blocks import Chart, Drawing, Grid
from kermack.views.fit_report import fit_sections
from kermack.views.fit_reproduction import Reproduction

pytestmark = pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")  # short fits

SIR = {
    "model": "sir",
    "parameters": {"beta": 0.6, "gamma": 0.25},
    "population": {"size": 10_000},
    "initial": {"I": 100},
    "simulation": {"engine": "ode", "seed": 1},
    "fit": {
        "data": {"day": [2, 4, 6, 8], "y": [170, 330, 200, 150]},
        "observe": {"y": {"value": "infection", "noise": "negative-binomial", "dispersion": 20}},
        "priors": {"beta": {"dist": "uniform", "low": 0.1, "high": 1}},
    },
}


def blocks_of(fitted, kind):
    return {
        section.title: [block for block in section.blocks if isinstance(block, kind)]
        for section in fit_sections(fitted)
    }


def test_the_share_of_the_data_in_the_band_is_counted():
    fitted = km.fit(SIR, method="likelihood")
    found = fitted.trajectories
    low, high = found["predicted"].quantile([0.05, 0.95], "draw")
    held = float(((low <= found["observed"]) & (found["observed"] <= high)).mean())
    assert 0 < held < 1
    (table,) = blocks_of(fitted, Grid)["The fit over the data"]
    assert table.frame.loc["y", "in the 90% band"] == f"{held:.0%}"
    band = fitted.plot(ax=style.detached_axes()).get_legend().get_texts()[0]
    assert band.get_text() == f"90% predictive band,\nwith {held:.0%} of the data"
    with pytest.raises(km.ScenarioError, match="has no particle filter"):
        fitted.plot("ess")
    median = fitted.plot("effective_r", ax=style.detached_axes()).get_lines()[0].get_ydata()
    assert median[0] == pytest.approx(np.median(fitted.projection_draws()["beta"]) * 0.99 / 0.25)


def test_after_a_filter_r_follows_each_history_and_its_walk():
    parameters = {"beta": {"walk": 0.6, "sd": 0.3}}
    options = {"particles": 128, "iterations": 2, "searches": 2}
    fitted = km.fit(SIR, method="iterated-filtering", parameters=parameters, **options)
    histories, found = groups_of(fitted)["histories"], Reproduction.of(fitted)
    beta = fitted.estimates["beta"] * np.exp(histories["walk0"].values[..., 0])
    expected = beta * histories["counts"].values[:, :, 0, 0] / 10_000 / 0.25
    at = np.searchsorted(found.times, fitted.trajectories["time"])
    known = np.searchsorted(histories["time"], fitted.trajectories["time"])
    assert found.values[:, at] == pytest.approx(expected[: len(found.values), known])
    charts = blocks_of(fitted, Chart)
    assert "Uncertainty" not in charts
    climbs, ess = (chart.draw(ax := style.detached_axes()) or ax for chart in charts["Diagnostics"])
    assert len(climbs.get_lines()) == 2
    assert ess.get_lines()[0].get_ydata() == pytest.approx(fitted.trajectories["ess"].values)


def test_chains_and_pooled_places_are_shown():
    places = list("abcd")
    priors = {
        "rho": {"dist": "lognormal", "mean": "usual", "sd": 0.1, "by": "place"},
        "beta": {"dist": "normal", "mean": "usual", "sd": 0.05},
        "usual": {"dist": "uniform", "low": 0.4, "high": 0.8},
    }
    fitted = km.fit(
        SIR | {"population": {"places": dict.fromkeys(places, 2500)}},
        data={"day": [4] * 4, "place": places, "y": [50, 60, 80, 70]},
        by="place",
        observe={"y": {"value": "rho * infection", "noise": "poisson"}},
        **{"priors": priors, "method": "mcmc", "draws": 64, "simulations": 500},
    )
    tables = blocks_of(fitted, Grid)
    assert tables["Estimates"][0].frame.loc["rho[b]", "prior"] == "lognormal(mean usual, sd 0.1)"
    shown = tables["Diagnostics"][0].frame["R-hat"].astype(float)
    assert shown.values == pytest.approx(fitted.diagnostics["r_hat"].values, abs=1e-3)
    marginals, by_place, _ = blocks_of(fitted, Chart | Drawing)["Uncertainty"]
    beta, usual = (ax.get_lines()[-1].get_xdata() for ax in marginals.make().axes[:2])
    assert np.ptp(beta) > np.ptp(usual) > 0.35  # its parent's spread, and its own
    by_place.draw(ax := style.detached_axes())
    assert [label.get_text() for label in ax.get_yticklabels()] == places
    assert html.picture(by_place).startswith("data:image")
