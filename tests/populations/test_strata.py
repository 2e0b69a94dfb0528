"""Strata, ageing and migration as users write them, select from them and get them wrong."""

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.plan.build import population_of
from kermack.readers.nodes import from_python

BASE = """\
model:
  compartments: [S, I, R, B]
  environment: [B]
  transitions:
    infection: {from: S, to: I, rate: 0.5 * (1 - p), by: I}
    recovery: {from: I, to: R, rate: 0.2}
    extra: {from: B, rate: 1}
parameters:
  p: {by: dose, values: [0, 0.5, 0.8]}
population:
  places: {north: 600, south: 400}
  groups: {0-19: 1, 20+: 1}
  strata: {dose: [0, 1, 2], risk: {low: 0.8, high: 0.2}}
  migration: [{origin: north, destination: south, rate: 0.01}]
initial: {I: 20}
interventions:
  - {move: {from: [S, R], among: {dose: 0}, into: {dose: 1}}, flow: 10}
simulation: {until: 10}
"""


@pytest.fixture
def load(tmp_path):
    def changed(old="", new=""):
        assert old in BASE
        (tmp_path / "s.yaml").write_text(BASE.replace(old, new, 1), encoding="utf-8")
        return km.load(tmp_path / "s.yaml")

    return changed


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("by: dose", "by: does", 9, "unknown axis 'does'.*'dose'"),
        ("[0, 0.5, 0.8]", "[0, 0.5]", 9, "2 values, and dose has 3"),
        ("high: 0.2", "high: 0.3", 13, "sum to 1.1"),
        ("[0, 1, 2]", "[0, 1, 1]", 13, "listed twice"),
        ("risk:", "age:", 13, "meaning of its own"),
        ("{0-19: 1, 20+: 1}", "{a: 1, b: 1}\n  ageing: true", 13, "ageing needs age bands"),
        ("among: {dose: 0}", "among: {dose: 3}", 17, "unknown level of dose '3'"),
        ("among: {dose: 0}", "among: {dose: 1}", 17, "there already"),
        ("among: {dose: 0}, into: {dose: 1}", "into: {dose: next}", 17, "'2' is the last level"),
        ("into: {dose: 1}", "into: 1", 17, "mapping from axes"),
        ("flow: 10", "fraction: 1, entering: 20+", 17, "`ageing: true`"),
        ("flow: 10", "flow: 10, entering: 20+", 17, "give a 'fraction'"),
        ("{origin: north, destination: south, rate: 0.01}", "[north, south, 3]", 14, "not clear"),
        ("destination: south", "destination: west", 14, "unknown place 'west'"),
        ("{from: B, rate: 1}", "{from: I, to: B, rate: 1}", 7, "'B' is in the environment"),
        ("{from: B, rate: 1}", "{from: B, rate: p}", 7, "differs within a place"),
        ("{from: B, rate: 1}", "{from: B, rate: 1, into: {place: north}}", 7, "never travels"),
        ("{from: B, rate: 1}", "{from: B, rate: 1, among: {age: 20+}}", 7, "whole places"),
        ("{from: B, rate: 1}", "{to: S, flow: p}", 7, "differs between them"),
        ("{from: B, rate: 1}", "{from: R, to: S, rate: 1, noise: 1}", 7, "each stratum"),
        ("extra:", "migration:", 14, "is taken"),
    ],
)
def test_a_mistake_names_its_line(load, old, new, line, words):
    with pytest.raises(km.ScenarioError, match=words) as refusal:
        km.analyze(load(old, new))
    assert refusal.value.place.line == line


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("north/20+/1/high", ["north/20+/1/high"]),
        ("south/2/low", ["south/0-19/2/low", "south/20+/2/low"]),
        (
            {"age": "20+", "dose": [0, 2], "risk": "low", "place": "north"},
            ["north/20+/0/low", "north/20+/2/low"],
        ),
        ("dose=1/high/0-19", ["north/0-19/1/high", "south/0-19/1/high"]),
    ],
)
def test_groups_are_selected_along_any_axis(load, name, groups):
    population = population_of(load())
    assert [population.groups[k] for k in population.select(from_python(name))] == groups


def test_a_label_of_two_axes_must_say_which(load):
    with pytest.raises(km.ScenarioError, match=r"could mean dose or risk.*dose=0"):
        population_of(load("{low: 0.8, high: 0.2}", "[0, 1]")).select(from_python("0"))


def test_a_rare_level_gets_its_share_of_many_small_groups():
    population = {"places": {f"p{k}": 2 for k in range(50)}, "strata": {"s": {"a": 0.9, "b": 0.1}}}
    sizes = population_of(km.load({"model": "sir", "population": population})).sizes.reshape(2, -1)
    assert sizes.sum(axis=1).tolist() == [90, 10]
    assert (sizes.sum(axis=0) == 2).all()


@pytest.mark.parametrize(("unit", "value"), [("rate", 0.01), ("people", 6)])
def test_migration_from_a_table(load, tmp_path, unit, value):
    (tmp_path / "m.csv").write_text(f"origin,destination,{unit}\nnorth,south,{value}\n")
    scenario = load("[{origin: north, destination: south, rate: 0.01}]", "m.csv")
    assert population_of(scenario).migration.away.tolist() == [0.01, 0]


def test_results_have_each_axis_also_when_stored_and_plotted(load, tmp_path):
    outcomes = {"dosed": {"value": "final(N)", "groups": {"dose": 1}}}
    result = km.simulate(load(), outcomes=outcomes)
    result.save(tmp_path / "r.nc")
    for each in (result, km.read(tmp_path / "r.nc")):
        last = each.counts.isel(run=0, time=-1).sum("compartment")
        np.testing.assert_allclose(last.groupby("dose").sum(), [900, 100, 0])
        assert last.groupby("place").sum().sel(place="north") == pytest.approx(600 * np.exp(-0.1))
        assert each.outcomes["dosed"].item() == pytest.approx(100)
    assert {"place", "age", "dose", "risk"} <= set(result.to_dataframe().columns)
    lines = {line.get_label(): line for line in result.plot("S", by_group="dose").get_lines()}
    people = result.counts.isel(run=0, time=-1).groupby("dose").sum().sel(dose="1")
    assert lines["dose 1"].get_ydata()[-1] == pytest.approx(float(people.sel(compartment="S")))


def test_a_fit_observes_and_estimates_by_stratum():
    made = {
        "model": {
            "compartments": ["S", "X"],
            "transitions": {"go": {"from": "S", "to": "X", "rate": "k"}},
        },
        "parameters": {"k": 0.5},
        "population": {"size": 1000, "strata": {"a": {0: 0.5, 1: 0.5}, "b": {0: 0.6, 1: 0.4}}},
    }
    rows = [
        (t, b, n * np.exp(-k * t)) for b, n, k in ((0, 600, 0.1), (1, 400, 0.3)) for t in (1, 2, 3)
    ]
    data = pd.DataFrame(rows, columns=["time", "b", "left"])
    prior = {"dist": "uniform", "low": 0, "high": 1, "by": "b"}
    fit = {"data": data, "by": "b", "observe": {"left": "S"}, "priors": {"k": prior}}
    found = km.fit(made | {"fit": fit | {"method": "least-squares"}})
    assert dict(found.estimates) == pytest.approx({"k[b=0]": 0.1, "k[b=1]": 0.3}, rel=1e-4)
