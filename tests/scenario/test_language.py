import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenarios import TWO_GROUPS, own_model, sir
from scipy import stats

import kermack as km
from kermack.plan.build import build_plan
from kermack.reproduction.for_r0 import bind_solved
from kermack.scenario import library
from kermack.scenario.calendar import Calendar


def inputs_of(source):
    return bind_solved(build_plan(km.load(source)))


def decay(rate, **sections):
    """I over time, when 1,000 people leave it at `rate`."""
    scenario = own_model(
        {"leave": {"from": "I", "to": "R", **rate}}, initial={"I": 1000}, **sections
    )
    return km.simulate(scenario).counts.sel(run=0, compartment="I").sum("group")


@pytest.mark.parametrize("name", library.models())
def test_every_built_in_model_runs(name):
    scenario = km.load({"model": name, "population": {"size": 500}, "simulation": {"until": 5}})
    assert km.simulate(scenario).counts.isel(time=0).sum() == 500


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_files_as_editors_save_them(tmp_path, encoding):
    text = "name: Écoles\r\nmodel: sir\r\npopulation: {size: 1e3}\r\nparameters: {beta: 5e-1}\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    scenario = km.load(tmp_path / "a.yaml")
    assert (scenario.name, scenario.parameters["beta"]) == ("Écoles", 0.5)


def test_json_with_tabs_and_a_model_in_its_own_file(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "compartments: [on, no]\ntransitions: {y: {from: on, to: no, rate: k}}\nparameters: {k: 2}"
    )
    (tmp_path / "a.json").write_text(
        json.dumps({"model": "m.yaml", "population": {"size": 5}}, indent="\t")
    )
    counts = km.simulate(tmp_path / "a.json", until=1).counts
    assert counts.sel(compartment="on", time=1).item() == pytest.approx(5 * np.exp(-2))


def test_a_scenario_is_immutable_and_replace_copies():
    source = sir()
    scenario = km.load(source)
    source["parameters"]["beta"] = 9
    changed = scenario.replace(parameters={"gamma": 0.1}, runs=7)
    assert dict(scenario.parameters) == {"beta": 0.5, "gamma": 0.25}
    assert dict(changed.parameters) == {"beta": 0.5, "gamma": 0.1}
    assert (changed.settings.runs, changed.settings.until) == (7, 60)
    with pytest.raises(AttributeError):
        scenario.root = None
    with pytest.raises(TypeError):
        scenario.parameters["beta"] = 1


def test_to_yaml_reproduces_the_scenario_from_another_folder(tmp_path):
    (tmp_path / "beta.csv").write_text("day,beta\n0,0.5\n10,0.1\n")
    (tmp_path / "a.yaml").write_text(
        json.dumps(sir(name="1e3", parameters={"beta": {"file": "beta.csv", "column": "beta"}}))
    )
    scenario = km.load(tmp_path / "a.yaml").replace(
        until=np.int64(20), start=datetime.date(2020, 1, 1)
    )
    (tmp_path / "other").mkdir()
    (tmp_path / "other/b.yaml").write_text(scenario.to_yaml())
    assert km.simulate(tmp_path / "other/b.yaml").counts.equals(km.simulate(scenario).counts)
    assert km.load(tmp_path / "other/b.yaml").name == "1e3"
    assert "file: ../beta.csv" in scenario.to_yaml(tmp_path / "other")


@pytest.mark.parametrize(
    ("interpolate", "integral"), [("step", 0.1 * 2 + 0.3 * 2), ("linear", 0.2 * 2 + 0.2 * 2)]
)
def test_a_series_is_held_or_joined(interpolate, integral):
    table = pd.DataFrame({"date": ["2020-01-05", "2020-01-01", "2020-01-03"], "k": [0.1, 0.1, 0.3]})
    left = decay(
        {"rate": "k"},
        parameters={"k": {"file": table, "column": "k", "interpolate": interpolate}},
        simulation={"start": "2020-01-01", "until": "2020-01-05"},
    )
    assert left.sel(time=4).item() == pytest.approx(1000 * np.exp(-integral), rel=1e-6)


def test_a_value_applies_before_factors_and_derived_parameters_follow():
    changes = [
        {"parameter": "base", "factor": 0.5, "start": 1},
        {"parameter": "base", "value": 0.4, "start": 2, "end": 3},
        {"parameter": "base", "factor": 0.5, "start": 2},
    ]
    left = decay({"rate": "k"}, parameters={"k": "2 * base", "base": 0.1}, interventions=changes)
    assert -np.diff(np.log(left[:5])) == pytest.approx([0.2, 0.1, 0.2, 0.05], rel=1e-5)


@pytest.mark.parametrize(
    ("duration", "exact"),
    [
        ({"dist": "lognormal", "mean": 4, "sd": 1.7}, None),
        ({"dist": "lognormal", "mean": 2, "sd": 3}, None),
        ({"dist": "gamma", "mean": 4, "shape": 2.5}, stats.gamma(2.5, scale=1.6)),
        (
            {"dist": "weibull", "mean": 3 * stats.weibull_min(2).mean(), "shape": 2},
            stats.weibull_min(2, scale=3),
        ),
        ({"dist": "uniform", "low": 1, "high": 5}, stats.uniform(1, 4)),
        ({"dist": "loguniform", "low": 1, "high": 9}, stats.loguniform(1, 9)),
        ({"dist": "integers", "low": 2, "high": 6}, stats.randint(2, 7)),
        ({"dist": "poisson", "mean": 5}, stats.poisson(5)),
        ({"dist": "beta", "a": 2, "b": 3}, stats.beta(2, 3)),
    ],
)
def test_hidden_stages_match_the_mean_and_variance(duration, exact):
    mean, sd = (exact.mean(), exact.std()) if exact else (duration["mean"], duration["sd"])
    with pytest.warns(km.KermackWarning, match="hidden stages"):
        surviving = decay({"duration": duration}, simulation={"until": 100, "every": 0.01}) / 1000
    assert surviving.integrate("time").item() == pytest.approx(mean, rel=1e-4)
    second_moment = (2 * surviving.time * surviving).integrate("time").item()
    assert second_moment - mean**2 == pytest.approx(sd**2, rel=2e-3)


def test_whole_gamma_shapes_are_exact_even_when_they_differ_by_group():
    scenario = own_model(
        {"leave": {"from": "I", "to": "R", "duration": {"dist": "gamma", "mean": 6, "shape": "k"}}},
        parameters={"k": {"adult": 4, "child": 1}},
        population=TWO_GROUPS,
        initial={"I": {"fraction": 1}},
    )
    left = km.simulate(scenario).counts.sel(run=0, compartment="I", time=5).values
    assert left == pytest.approx(
        [1000 * np.exp(-5 / 6), 3000 * stats.gamma(4, scale=1.5).sf(5)], rel=1e-6
    )


def test_initial_counts_in_each_form():
    model = {"compartments": ["S", "I", "R", "V", "M"], "outside": ["M"]}
    initial = {
        "I": "2 * seeds",
        "R": {"fraction": 0.1},
        "V": {"adult": {"fraction": 0.5}},
        "M": [7, 9],
    }
    counts = inputs_of(
        sir(model=model, parameters={"seeds": 20}, population=TWO_GROUPS, initial=initial)
    ).initial
    assert counts[0].tolist() == [[890, 1170], [10, 30], [100, 300], [0, 1500], [7, 9]]


def test_a_total_avoids_a_group_that_is_full():
    counts = inputs_of(sir(population=TWO_GROUPS, initial={"I": 8, "R": {"child": 1000}})).initial
    assert counts[0, 1].tolist() == [0, 8]


def test_people_left_over_beside_a_stated_first_compartment_get_a_warning():
    with pytest.warns(km.KermackWarning, match="490 people unplaced"):
        km.load(sir(initial={"S": 500, "I": 10}))


@given(st.lists(st.integers(0, 40), min_size=1, max_size=6), st.floats(0, 1), st.floats(0, 1))
def test_rounding_to_whole_people_keeps_sizes_and_cases(sizes, infected, immune):
    cases = int(infected * sum(sizes))
    initial = {"I": cases, "R": int(immune * (sum(sizes) - cases))}
    groups = {f"g{k}": size for k, size in enumerate(sizes)}
    whole = inputs_of(sir(population={"groups": groups}, initial=initial)).whole_initial[0]
    assert whole.min() >= 0
    assert whole.sum(axis=0).tolist() == sizes
    assert whole.sum(axis=1)[1:].tolist() == list(initial.values())


@pytest.mark.filterwarnings("ignore:.*and so ignores")
def test_an_empty_group_makes_no_nan_in_a_handwritten_force_of_infection():
    transitions = {"infection": {"from": "S", "to": "I", "flow": "beta * S * I / N"}}
    result = km.simulate(own_model(transitions, population={"groups": {"a": 1000, "b": 0}}))
    assert np.isfinite(result.counts).all()
    assert result.outcomes.attack_rate[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("unit", "date", "time"),
    [("week", "2020-02-14", 2), ("month", "2020-02-29", 1), ("year", "2023-01-31", 3)],
)
def test_dates_follow_the_calendar(unit, date, time):
    calendar = Calendar(unit, datetime.date(2020, 1, 31))
    assert calendar.time_of(datetime.date.fromisoformat(date)) == time
    assert calendar.dates(np.array([time]))[0] == np.datetime64(date)


@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
@pytest.mark.parametrize("engine", ["binomial", "gillespie", "icm", "agents"])
def test_a_single_case_falls_in_each_group_in_proportion_to_its_size(engine):
    scenario = sir(parameters={"beta": 0.05}, population=TWO_GROUPS, initial={"I": 1})
    start, few = (
        km.simulate(scenario, engine=engine, until=1, runs=runs, seed=1).counts.sel(time=0)
        for runs in (2000, 7)
    )
    cases = start.sel(compartment="I")
    assert (cases.sum("group") == 1).all()
    assert (start.sum("compartment") == [1000, 3000]).all()
    assert abs(cases.sel(group="child").mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 2000)
    assert few.equals(start[:7])


def test_theory_averages_the_outbreak_chance_over_the_group_of_a_single_case():
    apart = TWO_GROUPS | {"contacts": [[1, 0], [0, 2]]}
    theory = km.analyze(sir(population=apart, initial={"I": 1}))
    assert theory.outbreak_probability == pytest.approx(0.25 * (1 - 1 / 2) + 0.75 * (1 - 1 / 4))


@pytest.mark.parametrize(
    "pulse",
    [
        {
            "parameters": {"k": 0},
            "interventions": [{"parameter": "k", "value": 10, "start": 2.3, "end": 2.35}],
        },
        {"parameters": {"k": "10 * (2.3 <= t < 2.35)"}},
    ],
)
def test_the_chosen_step_resolves_a_brief_intervention(pulse):
    left = decay({"rate": "k"}, simulation={"engine": "euler", "until": 10}, **pulse)
    assert left[-1].item() == pytest.approx(1000 * np.exp(-0.5), rel=0.02)


def test_monthly_counts_on_a_daily_clock_get_a_warning():
    data = {
        "date": ["2021-01-31", "2021-02-28", "2021-03-31", "2021-05-01"],
        "n": [310, 280, 310, 310],
    }
    scenario = {"model": "constant-growth", "population": {"size": 0}}
    priors = {"lambda": {"dist": "uniform", "low": 1, "high": 50}}
    with pytest.warns(km.KermackWarning, match="set simulation.unit to month"):
        km.fit(scenario, start="2020-12-31", data=data, observe={"n": "birth"}, priors=priors)


def test_a_start_keyword_serves_the_scenarios_own_dates():
    move = {"move": {"from": "S", "to": "R"}, "count": 7, "start": "2024-01-05"}
    flows = km.simulate(sir(interventions=[move]), start="2024-01-02").flows
    assert flows.sel(transition="move_S_to_R", time=3).item() == pytest.approx(7)


@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
def test_icm_refuses_endless_acts():
    with pytest.raises(km.ScenarioError, match="acts"):
        km.simulate(sir(population={"size": 10, "contacts": 1e15}), engine="icm")


@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
def test_icm_runs_places_crossed_with_groups_where_nobody_commutes():
    population = TWO_GROUPS | {"places": {"a": 400, "b": 400}}
    scenario = sir(parameters={"beta": 0.1}, population=population, initial={"I": {"a": 20}})
    recovered = km.simulate(scenario, engine="icm", seed=1).counts.sel(compartment="R", time=60)
    assert recovered.sel(group=["a/child", "a/adult"]).sum() > 20
    assert recovered.sel(group=["b/child", "b/adult"]).sum() == 0
