"""A fit is right, is not lost, and is used by the other tabs."""

import pytest
from scipy.integrate import solve_ivp

from kermack.inference.methods import METHODS
from kermack.lab import fitform


def test_the_boarding_school_is_fitted_from_the_built_in_model(school):
    estimates = school.do("fit").fit.estimates
    assert estimates == pytest.approx({"beta": 1.669, "gamma": 0.4435, "first_cases": 1}, rel=1e-3)


def test_compare_uses_the_fit_with_its_uncertainty(school):
    def infections(factor):
        def change(t, y):
            new = 1.669 * (factor if t > 3 else 1) * y[0] * y[1] / 763
            return [-new, new - 0.4435 * y[1]]

        return 762 - solve_ivp(change, (0, 21), [762, 1], max_step=0.02).y[0, -1]

    school.do("tab", "compare").do("intervene", "Change beta")
    school.do("set", 3, path=["alternatives", "Change beta", "interventions", 0, "start"])
    assert "uses the sliders" in school.words("status")
    school.press("Fit").do("tab", "compare")
    averted = school.headline("Change beta")
    low, high = map(float, averted.more[0].removeprefix("95%: ").split(" to "))
    assert low < infections(1) - infections(0.5) < high
    assert float(averted.note.split("%")[0]) == pytest.approx(
        100 - 100 * infections(0.5) / infections(1), abs=4
    )
    assert "uses your fit by least-squares" in school.words("status")
    assert 'aria-label="beta"' not in school.parts["side"]
    assert "not your fit" in school.set("population.size", 800).words("status")


@pytest.mark.parametrize(
    ("path", "typo", "meant"),
    [
        ("simulation.until", 15400, 154),
        ("population.size", 76, 763),
        ("population.size", None, 763),
        ("fit.priors.beta.high", -5, 5),
    ],
)
def test_a_fit_survives_a_typo(school, path, typo, meant):
    fitted = school.do("fit").fit
    assert school.set(path, typo).error or "has changed" in school.words("status")
    assert school.set(path, meant).fit is fitted
    assert not school.parts["stale"]


def test_a_table_and_a_fit_survive_a_change_of_model(school):
    fitted = school.do("noise", "poisson").set("fit.priors.beta.high", 4).do("fit").fit
    school.do("open", "model:seir")
    assert "has changed since this fit of SIR" in school.words("status")
    assert school.session.draft.plain("initial") == {"E": "first_cases"}
    assert [*school.do("fit").fit.estimates] == ["beta", "sigma", "gamma", "first_cases"]
    assert school.do("open", "model:sir").fit is fitted
    assert "set aside" in school.do("type", "model: [").do("open", "example:awareness").words(
        "status"
    )
    assert school.do("open", "model:sir").fit is fitted
    assert "fit:" not in school.do("reset").text
    assert school.do("undo").fit is fitted


def test_only_a_current_fit_gives_its_estimates_to_the_sliders(school):
    fitted = school.do("fit").fit
    assert "fit it again" in school.set("population.size", 900).do("adopt").error
    assert "beta: 0.5" in school.text
    assert "not your fit" in school.do("undo").do("tab", "explore").words("status")
    assert school.press("Use the estimates").headline("R₀").value == "3.76"
    assert school.fit is fitted


def test_eight_weeks_are_projected_in_the_chart_and_the_table(open_page, weekly):
    page = open_page().upload("weeks.csv", weekly[0]).set("population.size", 200_000)
    page.do("prior", False, name="gamma").do("fit")
    assert 'type="date"' in page.parts["side"].partition("Project to")[2]
    table = page.do("date", "2024-05-12", path=["simulation", "until"]).table()
    ahead = table[table["part"] == "projection"]
    assert (len(table), ahead["date"].iloc[-1]) == (9 + 8, "2024-05-12")
    assert ahead["median"].tolist() == pytest.approx(weekly[1], rel=0.02)
    drawn = next(x for x in page.charts()[0]["data"] if x.get("name") == "Projection")
    assert drawn["x"] == ahead["date"].tolist()


def test_individuals_are_projected_though_no_filter_follows_them(school):
    school.do("method", "abc-rejection").do("engine", "icm").set("population.contacts", 10)
    school.set("fit.priors.beta.high", 0.4).set("fit.priors.gamma.high", 0.9)
    table = school.set("fit.particles", 10).set("fit.simulations", 100).do("fit").table()
    ahead = table[table["part"] == "projection"]
    assert ahead["date"].tolist() == [f"1978-02-{day:02}" for day in range(5, 12)]
    with pytest.warns(UserWarning, match="the step dt = 1"):
        counts = school.fit.project(21).counts.sel(compartment="I", time=range(15, 22))
    assert ahead["median"].tolist() == counts.median("run").values.ravel().tolist()


def test_the_spread_of_the_noise_is_fitted_in_sight(school):
    school.do("tab", "fit").do("method", "likelihood")
    assert 'aria-label="dispersion, high"' in school.parts["side"]
    assert "dispersion" in school.do("fit").fit.estimates
    school.do("prior", False, name="dispersion")
    assert 'value="10" aria-label="dispersion, held at"' in school.parts["side"]
    assert "dispersion" not in school.do("noise", "poisson").text


def test_to_tick_no_unknown_is_said_in_words(school):
    for name in ("beta", "gamma", "first_cases"):
        school.do("prior", False, name=name)
    assert school.do("fit").words("status") == "nothing is unknown; tick at least one parameter"


def test_a_share_that_is_reported_is_fitted(open_page, weekly):
    page = open_page().upload("weeks.csv", weekly[0]).set("population.size", 2_000_000)
    page.read("share", True, column="cases").do("prior", False, name="gamma")
    assert page.do("fit").fit.estimates["reported"] == pytest.approx(0.1, rel=0.02)


def test_every_method_has_its_efforts_within_the_limits(school):
    from kermack.lab.limits import check_as_written

    for effort in fitform.EFFORTS:
        draft = fitform.with_effort(fitform.with_method(school.session.draft, "mcmc"), effort)
        for name in (name for name, method in METHODS.items() if method.keys):
            draft = fitform.with_method(draft, name)
            check_as_written(draft.scenario)
            assert fitform.effort_in(draft) == effort


def test_a_quick_posterior_is_fitted_and_projected(school):
    fitted = school.do("method", "mcmc").do("effort", "Quick").do("fit").fit
    assert len(fitted.draws) == 200
    assert fitted.intervals["beta"][0] < 1.8 < fitted.intervals["beta"][1]
    assert (school.table()["part"] == "projection").sum() == 7


def test_a_forecast_needs_only_a_table_and_a_size(open_page, weekly):
    page = open_page().upload("weeks.csv", weekly[0]).set("population.size", 200_000)
    first = page.do("tab", "forecast").table().query("horizon == 0").set_index("output_type_id")
    assert first["value"][0.05] < weekly[1][0] < first["value"][0.95]
    assert "From the table alone, among 200,000 people" in page.words("status")
    assert [trace.get("name") for trace in page.charts()[0]["data"]][-2:] == ["reported", "median"]


def test_people_in_bed_are_forecast_only_from_a_fit(school):
    assert "only one series of new counts" in school.do("tab", "forecast").words("lead")
    assert "From your fit" in school.press("Fit", "lead").do("tab", "forecast").words("status")
