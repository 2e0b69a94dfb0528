"""What can be done with a fit: projections, files, ArviZ, plots, and the examples."""

import json
import pickle
import shutil

import numpy as np
import pytest

import kermack as km
from kermack.scenario import library
from kermack.views import style
from kermack.views.fits import overlay_data

pytestmark = pytest.mark.filterwarnings("ignore:the fit stopped far from the data")

ALTERNATIVES = {
    "halved": {"interventions": [{"parameter": "beta", "factor": 0.5, "start": 0}]},
    "set": {"parameters": {"gamma": 0.9}},
}


@pytest.fixture(scope="module")
def posterior():
    options = {"engine": "gillespie", "particles": 200, "generations": 5}
    return km.fit("boarding-school", method="abc-smc", alternatives=ALTERNATIVES, **options)


def test_a_projection_runs_each_draw_once(posterior):
    result = posterior.project(until=30)
    assert (result.runs, result.times[-1], result.engine) == (200, 30, "gillespie")
    assert (result.parameters["beta"].values == posterior.draws["beta"]).all()
    assert posterior.project(runs=450).runs == 450
    assert posterior.project(parameters={"beta": 2}).parameters["beta"] == 2


def test_alternatives_carry_the_draws_unless_they_restate_them(posterior):
    comparison = km.compare(posterior, engine="ode", until=400)
    attack = comparison.results["halved"].outcomes["attack_rate"]
    r0 = 0.5 * posterior.draws["beta"] / posterior.draws["gamma"]
    assert np.log(762 / 763 / (1 - attack)).values == pytest.approx((r0 * attack).values, rel=1e-3)
    restated = comparison.results["set"].parameters
    assert restated["gamma"] == 0.9
    assert (restated["beta"].values == posterior.draws["beta"]).all()
    alone = posterior.project(until=400, engine="ode", alternative="halved")
    assert alone.outcomes.equals(comparison.results["halved"].outcomes)
    with pytest.raises(km.ScenarioError, match="did you mean 'halved'"):
        posterior.project(alternative="halfed")


def test_the_chosen_step_is_recorded_and_used_again():
    fitted = km.fit("boarding-school", method="abc-smc", particles=20, generations=2)
    assert fitted.dt > 0
    assert fitted.project().dt == km.simulate(fitted.scenario, runs=1).dt == fitted.dt
    assert fitted.project(engine="ode").dt is None


def test_r0_is_that_of_each_draw(posterior):
    ratios = posterior.draws["beta"] / posterior.draws["gamma"]
    shares = [(ratios <= value).mean() for value in (posterior.r0, *posterior.r0_interval)]
    assert shares == pytest.approx([0.5, 0.025, 0.975], abs=0.05)


@pytest.mark.parametrize("method", ["least-squares", "abc-smc"])
def test_a_saved_fit_is_whole_after_its_data_has_gone(method, tmp_path):
    folder = shutil.copytree(library.examples()["boarding-school"].parent, tmp_path / "school")
    options = {"particles": 50, "generations": 2} if method == "abc-smc" else {}
    fitted = km.fit(folder, method=method, **options)
    fitted.save(tmp_path / "fit.nc")
    shutil.rmtree(folder)
    km.read(tmp_path / "fit.nc").save(tmp_path / "again.nc")
    opened = km.read(tmp_path / "again.nc")
    assert json.loads(json.dumps(opened.summary(), allow_nan=False)) == fitted.summary()
    assert opened.trajectories.equals(fitted.trajectories)
    assert opened.draws is fitted.draws is None or opened.draws.equals(fitted.draws)
    assert opened.project().counts.equals(fitted.project().counts)
    assert repr(opened) == repr(pickle.loads(pickle.dumps(fitted)))
    assert opened.plot(ax=style.detached_axes()).get_ylabel() == "in_bed"


def test_arviz_gets_the_draws_and_the_data(posterior):
    pytest.importorskip("arviz")
    exported = posterior.to_arviz()
    assert (exported.posterior["beta"].values == posterior.draws["beta"].values[None]).all()
    assert exported.observed_data["in_bed"].values[:3].tolist() == [3, 8, 26]
    assert exported.posterior_predictive["in_bed"].dims == ("chain", "draw", "time")
    with pytest.raises(km.ScenarioError, match="no posterior draws"):
        km.fit("boarding-school").to_arviz()


def test_the_data_are_drawn_over_their_compartment(posterior):
    ax = overlay_data(posterior, posterior.project().plot(ax=style.detached_axes()))
    lines = {line.get_label(): line for line in ax.get_lines()}
    assert lines["in_bed (data)"].get_ydata().max() == 298
    assert lines["in_bed (data)"].get_color() == lines["I"].get_color()


def test_the_report_keeps_a_hostile_column_name_as_text(tmp_path):
    name = "<script>$\\x{$/"
    fitted = km.fit(
        "boarding-school",
        data={"date": [2, 4, 6], name: [8, 76, 298]},
        observe={name: "I"},
        **{"method": "abc-smc", "engine": "gillespie", "particles": 30, "generations": 2},
    )
    fitted.save(tmp_path / "fit.nc")
    page = km.read(tmp_path / "fit.nc")._repr_html_()
    assert "<script" not in page
    assert all(title in page for title in ("Estimates", "Residuals", "Uncertainty"))


def test_ebola_in_kikwit_has_a_published_r0_and_is_brought_under_control():
    fitted = km.fit("ebola-kikwit", particles=100)
    assert fitted.stopped_by == "tolerance"
    assert 1.4 < fitted.r0 < 3.0
    assert (fitted.draws["r0"] * fitted.draws["remaining"] < 1).mean() > 0.9
    assert fitted.trajectories["observed"].count("time").values.tolist() == [139, 139]


def test_an_earlier_lockdown_in_italy_saves_what_a_weeks_growth_implies():
    fitted = km.fit("covid-italy")
    deaths = {
        name: float(result.counts.sel(compartment="D")[:, -1].median())
        for name, result in km.compare(fitted, runs=40).results.items()
    }
    assert deaths["baseline"] == pytest.approx(35_082, rel=0.15)
    saved = deaths["baseline"] / deaths["lockdown a week earlier"]
    assert saved == pytest.approx(np.exp(7 * km.analyze(fitted.scenario).growth_rate), rel=0.15)
