"""What the data are compared with, and what is wrong with them."""

import re

import numpy as np
import pandas as pd
import pytest

import kermack as km

GROUPED = {
    "model": {
        "compartments": ["S", "I", "R", "D"],
        "outside": ["D"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
            "outcome": {"from": "I", "to": {"R": 0.9, "D": 0.1}, "rate": 0.25},
        },
    },
    "parameters": {"beta": 0.06, "rho": 0.4, "seen": [0.2, 0.7], "rising": "t / 28", "w": 1},
    "population": {"groups": {"child": 1000, "adult": 3000}, "contacts": [[2, 6], [2, 4]]},
    "initial": {"I": 20},
    "interventions": [{"parameter": "w", "factor": 3, "start": 14}],
    "simulation": {"until": 28},
}
BETA = {"beta": {"dist": "uniform", "low": 0.01, "high": 0.2}}
WEEKS = np.array([7, 14, 21, 28])


@pytest.fixture(scope="module")
def truth():
    """Counts and cumulative flows by name, as [day, group]."""
    result = km.simulate(GROUPED)
    counts, moved = result.counts[0], result.flows[0].cumsum("time")
    return {name: counts.sel(compartment=name).values for name in "SIRD"} | {
        name: moved.sel(transition=name).values for name in moved["transition"].values
    }


def weekly(cumulative):
    return cumulative[WEEKS] - cumulative[WEEKS - 7]


def fit_to(data, observe, **keywords):
    options = {"parameters": {"beta": 0.1}, "priors": BETA, **keywords}
    return km.fit(GROUPED, data=data, observe=observe, **options)


def assert_exact(fitted):
    assert fitted.estimates["beta"] == pytest.approx(0.06, rel=1e-6)
    assert fitted.rmse < 1e-6 * fitted.trajectories["observed"].max()


CASES = {
    "count": ("I", lambda x: x["I"][WEEKS].sum(1)),
    "incidence": ("rho * infection", lambda x: 0.4 * weekly(x["infection"]).sum(1)),
    "branch": ("outcome.D", lambda x: weekly(x["outcome.D"]).sum(1)),
    "all branches": ("outcome", lambda x: weekly(x["outcome.D"] + x["outcome.R"]).sum(1)),
    "cumulative": (
        {"value": "5 + infection", "cumulative": True},
        lambda x: 5 + x["infection"][WEEKS].sum(1),
    ),
    "own period": (
        {"value": "infection", "period": 2},
        lambda x: (x["infection"][WEEKS] - x["infection"][WEEKS - 2]).sum(1),
    ),
    "group": ({"value": "I", "groups": "adult"}, lambda x: x["I"][WEEKS, 1]),
    "weight by group": ("seen * infection", lambda x: weekly(x["infection"]) @ [0.2, 0.7]),
    "ratio of totals": ("I / N", lambda x: (x["I"].sum(1) / (4000 - x["D"].sum(1)))[WEEKS]),
    "share of all": (
        {"value": "I / total(I + R)", "groups": ["child"]},
        lambda x: (x["I"][:, 0] / (x["I"] + x["R"]).sum(1))[WEEKS],
    ),
    "difference": ("R - D / 2", lambda x: (x["R"] - x["D"] / 2)[WEEKS].sum(1)),
    "changed weight": ("w * I", lambda x: x["I"][WEEKS].sum(1) * [1, 3, 3, 3]),
    "cumulative with a rising weight": (
        {"value": "rising * infection", "cumulative": True},
        lambda x: np.cumsum(WEEKS / 28 * weekly(x["infection"]).sum(1)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_series_is_matched_exactly(truth, case):
    observe, series = CASES[case]
    assert_exact(fit_to({"day": WEEKS, "y": series(truth)}, {"y": observe}))


def test_gaps_are_missing_and_do_not_lengthen_the_period(truth):
    daily = np.diff(truth["infection"].sum(1), prepend=0)
    data = pd.DataFrame({"time": range(29), "y": daily, "ill": truth["I"].sum(1)})
    data.loc[[3, 20], "y"] = data.loc[4:12, "ill"] = np.nan
    fitted = fit_to(data.drop([10, 11, 25]).iloc[::-1], {"y": "infection", "ill": "I"})
    assert_exact(fitted)
    assert fitted.trajectories["observed"].count("time").values.tolist() == [24, 19]


def test_one_row_covers_all_the_time_before_it(truth):
    data = {"time": [21], "y": [truth["infection"][21].sum()], "ill": [truth["I"][21].sum()]}
    assert_exact(fit_to(data, {"y": "infection", "ill": "I"}))


def test_a_long_table_is_filtered_and_split_by_series(truth, tmp_path):
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(WEEKS, "D")
    rows = [
        (f"{date:%d.%m.%Y}", state, age, f"{value * scale:.9f}".replace(".", ","))
        for state, scale in (("MA", 1), ("NY", 2))
        for age, values in zip(("child", "adult"), weekly(truth["infection"]).T, strict=True)
        for date, value in zip(dates, values, strict=True)
    ]
    path = tmp_path / "cases.csv"
    path.write_text("Date;State;Age;Cases\n" + "\n".join(map(";".join, rows)))
    observe = {
        age: {"value": "infection", "column": "cases", "where": {"age": age}, "groups": age}
        for age in ("child", "adult")
    }
    assert_exact(fit_to(path, observe, where={"state": "MA"}, start="2020-03-01"))
    with pytest.raises(km.ScenarioError, match=r"cases.csv:10: this time is listed twice"):
        fit_to(path, observe, start="2020-03-01")


def test_a_reporting_fraction_needs_no_declaration(truth):
    data = {"day": WEEKS, "y": 0.25 * weekly(truth["infection"]).sum(1)}
    priors = BETA | {"share": {"dist": "uniform", "low": 0, "high": 1}}
    fitted = fit_to(data, {"y": "share * infection"}, priors=priors)
    assert fitted.estimates == pytest.approx({"beta": 0.06, "share": 0.25}, rel=1e-5)


def test_a_fixed_prior_sets_its_parameter(truth):
    data = {"day": WEEKS, "y": 0.9 * truth["I"][WEEKS].sum(1)}
    fitted = fit_to(data, {"y": "rho * I"}, priors=BETA | {"rho": {"dist": "fixed", "value": 0.9}})
    assert_exact(fitted)
    assert fitted.scenario.parameters["rho"] == 0.9


def test_rows_that_the_run_cannot_cover_are_left_out_with_a_warning(truth):
    data = {"day": [0, *WEEKS], "y": [55, *weekly(truth["infection"]).sum(1)]}
    with pytest.warns(km.KermackWarning, match="1 observation.*up to time 0.*left out"):
        assert_exact(fit_to(data, {"y": "infection"}))


def test_the_data_may_run_past_until(truth):
    data = {"day": WEEKS, "y": truth["I"][WEEKS].sum(1)}
    with pytest.warns(km.KermackWarning, match=r"2 observation.*`where: {time: {to: 14}}`"):
        assert fit_to(data, {"y": "I"}, until=14).trajectories["observed"].count() == 4
    fitted = fit_to(data, {"y": "I"}, until=14, where={"time": {"to": 14}})
    assert_exact(fitted)
    assert fitted.trajectories["observed"].count() == 2


def test_a_cumulative_series_that_falls_is_reported_with_its_date():
    data = {"day": [1, 2, 3, 4], "y": [9, 20, None, 19]}
    with pytest.warns(km.KermackWarning, match="'y' falls from 20 to 19 at 2020-03-05"):
        fit_to(data, {"y": {"value": "infection", "cumulative": True}}, start="2020-03-01")


def counted(**more):
    return {"observe": {"y": {"value": "I", **more}}, "method": "likelihood"}


def prior(name="beta", dist="uniform", **arguments):
    return {"priors": {name: {"dist": dist, **arguments}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": {"y": "infectoin"}}, "did you mean 'infection'"),
        ({"observe": {"yy": "I"}}, "no column 'yy'"),
        ({"observe": {}}, "nothing is observed"),
        ({"observe": {"y": {"value": "I", "nosie": "poisson"}}}, "did you mean 'noise'"),
        ({"observe": {"y": {"value": "I", "groups": "adults"}}}, "did you mean 'adult'"),
        ({"observe": {"y": "seen + I"}}, "differs between groups"),
        ({"observe": {"y": "total(I * I)"}}, "total() takes a sum"),
        ({"observe": {"y": "log(-I)"}}, "finite score"),
        ({"method": "likelihood"}, "needs the noise of 'y'"),
        (counted(noise="normal"), "needs 'sd'"),
        (counted(noise="normal", sd=-1), "the sd of 'y' is -1"),
        (counted(noise="poisson", dispersion=2), "belongs to negative-binomial"),
        (counted(noise="poisson") | {"data": {"day": [1], "y": [-2]}}, "cannot give"),
        ({"method": "abc"}, "unknown method"),
        ({"particle": 5}, "did you mean 'particles'"),
        ({"beta": 5}, "parameters={'beta'"),
        ({"method": "abc-smc", "distance": "rsme"}, "did you mean 'rmse'"),
        ({"method": "abc-smc", "tolerance": -1}, "at least 0"),
        ({"method": "abc-smc", "simulations": 50, "particles": 60}, "cannot make 60"),
        ({"data": {"day": [1, 1], "y": [1, 2]}}, "time is listed twice"),
        ({"data": {"day": [1, None], "y": [1, 2]}}, "has no time"),
        ({"data": {"day": [1, 2], "y": [None, None]}}, "holds no values"),
        ({"data": {"day": [-2, -1], "y": [1, 2]}}, "before the run begins"),
        ({"data": {"day": [0], "y": [1]}}, "every observation is at time 0"),
        ({"data": {"when": [1, 2], "y": [1, 2]}}, "which column holds the times"),
        ({"data": {"day": ["2020-01-13"], "y": [1]}}, "simulation.start"),
        ({"data": "absent.csv"}, "no file 'absent.csv'"),
        ({"priors": {}}, "no parameter is free"),
        ({"priors": {"beta": [0, 1]}}, "expected a distribution"),
        (prior("betta", low=0, high=1), "did you mean 'beta'"),
        (prior("seen", low=0, high=1), "not one fixed number"),
        (prior(low=2, high=1), "above 'low'"),
        (prior(low="rho", high=1), "cannot depend on 'rho'"),
        (prior(low=-2, high=-1), "not negative"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    good = {"data": {"day": [1, 2], "y": [21, 23]}, "observe": {"y": "I"}, "priors": BETA}
    with pytest.raises(km.ScenarioError, match=re.escape(message)):
        km.fit(GROUPED, **good | changes)


def test_a_misspelt_fit_key_is_caught_on_loading_with_its_line(tmp_path):
    path = tmp_path / "flu.yaml"
    path.write_text("model: sir\npopulation: {size: 9}\nfit:\n  data: gone.csv\n  prior: {}\n")
    with pytest.raises(km.ScenarioError, match=r"flu.yaml:5.*did you mean 'priors'"):
        km.load(path)
    with pytest.raises(km.ScenarioError, match="no 'fit' section"):
        km.fit(GROUPED)


def test_a_keyword_that_the_method_cannot_use_is_pointed_out():
    with pytest.warns(km.KermackWarning, match="least-squares has no use for 'distance'"):
        km.fit("boarding-school", distance="mae")
