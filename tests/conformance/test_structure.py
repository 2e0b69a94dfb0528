"""Strata, ageing, migration and the environment, against theory and models written by hand."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from conformance.case import go
from conformance.cases.regrouping import ways
from conformance.subjects import subjects
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import kermack as km

ERLANG = {"dist": "gamma", "mean": 4, "shape": 2}
SWAPPING = {"places": {"a": 5000, "b": 5000}, "migration": ways(("a", "b", 0.1), ("b", "a", 0.1))}
IDLE = {"strata": {"dose": [0, 1], "risk": {"low": 0.7, "high": 0.3}}}


def written(name, **sections):
    path = Path(__file__).parent / "models" / f"{name}.yaml"
    return yaml.safe_load(path.read_text(encoding="utf-8")) | sections


def sir(population, **sections):
    parameters = {"beta": 0.5, "gamma": 0.25}
    made = {"model": "sir", "parameters": parameters, "initial": {"I": 10}}
    return made | {"population": population} | sections


def totals(made, **options):
    return km.simulate(made, **options).counts.sum("group").values[0]


def test_a_rate_that_ignores_contacts_warns():
    with pytest.warns(km.KermackWarning, match="ignores the contact matrix.*`by: I`"):
        km.analyze(written("textbook-rate"))
    ring = {"network": {"generator": "regular", "size": 20, "mean_degree": 2}}
    with pytest.warns(km.KermackWarning, match="ignores the links"):
        km.analyze(written("textbook-rate", population=ring, initial={"I": 1}))
    alone = written("textbook-rate", population={"size": 100} | IDLE, initial={"I": 1})
    assert km.analyze(alone).r0 == pytest.approx(3)


def test_births_without_ageing_warn_and_with_it_enter_the_youngest_band():
    with pytest.warns(km.KermackWarning, match="nobody ages.*`ageing: true`"):
        km.analyze(written("born-old"))
    km.analyze(written("born-old", population={"country": "KEN", "ageing": False}))
    ageing = written("born-old", population={"country": "KEN", "ageing": True})
    result = km.simulate(ageing, until=2)
    births = result.flows.sel(transition="birth").sum(["run", "time"])
    assert births.sel(group="0-4") == births.sum()
    assert births.sum() == pytest.approx(2 / 60 * float(result.counts[0, 0].sum()))


@pytest.mark.parametrize("name", ["shared-water", "vectors-stay-home", "vectors-with-ages"])
def test_an_outside_compartment_that_transmits_warns(name):
    made = written(name)
    made["model"]["outside"] = made["model"].pop("environment")
    with pytest.warns(km.KermackWarning, match="`model.environment`"):
        km.analyze(made)


@pytest.mark.parametrize(
    ("name", "r0"), [("shared-water", 1e5 / 1e6 / 0.33 / 0.2), ("vectors-with-ages", 22.5**0.5)]
)
def test_groups_do_not_change_what_the_environment_does(name, r0):
    made = written(name)
    size = made["population"].get("size", 10_000)
    as_one = totals(made | {"population": {"size": size}})
    for population in (made["population"], made["population"] | IDLE):
        assert km.analyze(made, population=population).r0 == pytest.approx(r0)
        np.testing.assert_allclose(totals(made, population=population), as_one, 1e-4, 1e-6)


def test_the_endemic_equilibrium_with_vectors_is_ross_and_macdonalds():
    theory = km.analyze(written("vectors-with-ages"))
    assert theory.endemic["I"] == pytest.approx(1000 * 21.5 / (22.5 + 1.5))
    assert theory.endemic_stable


def test_vectors_do_not_commute():
    bites = km.simulate(written("vectors-stay-home")).flows.sel(transition="bite").sum("time")
    assert bites.sel(group="city") == 0
    assert bites.sel(group="farm") > 1000


def test_each_strain_has_its_r0_and_growth_is_for_those_present():
    theory = km.analyze(written("two-strains"))
    assert theory.r0_by_strain == pytest.approx({"I1": 2, "I2": 3})
    assert theory.r0 == pytest.approx(3)
    assert theory.doubling_time == pytest.approx(np.log(2) / 0.2)
    assert theory.overshoot == pytest.approx(0.297, abs=5e-4)
    both = km.analyze(written("two-strains", initial={"I1": 10, "I2": 1}))
    assert both.growth_rate == pytest.approx(0.4)


def test_a_strain_that_mutates_makes_the_other_present():
    made = written("two-strains")
    made["model"]["transitions"]["mutation"] = go("I1", "I2", rate=0.05)
    theory = km.analyze(made)
    assert theory.r0_by_strain == pytest.approx({"I1": 1.6, "I2": 3})
    assert theory.growth_rate == pytest.approx(0.4)


def test_strata_that_change_nothing_leave_totals_and_theory_as_they_are():
    transitions = {
        "infection": go("S", "E", rate="0.03 * (1 - I / N)", by="I"),
        "onset": go("E", "I", duration=ERLANG),
        "recovery": go("I", "R", flow="0.2 * I"),
        "birth": go(None, "S", flow="0.001 * N + 2"),
        "leaving": go("S", None, flow=1),
        "shuffle": go(list("SEIR"), None, rate=0.1, into={"dose": 1}),
    }
    population = {
        "country": "KEN",
        "ages": [0, 20, 50],
        "ageing": True,
        "places": {"a": 9000, "b": 4000},
        "commuting": [["a", "b", 2000]],
    }
    split = {
        "model": {"compartments": list("SEIR"), "transitions": transitions},
        "parameters": {"seeds": {"a": 2, "b": 0}},
        "population": population | IDLE,
        "initial": {"I": "seeds"},
        "interventions": [
            {"layer": "school", "factor": 0.5, "groups": "a", "when": "I > 300"},
            {"move": {"from": "S", "to": "R"}, "flow": 5, "groups": ["50+", "20-49"]},
        ],
    }
    plain = {name: each for name, each in transitions.items() if name != "shuffle"}
    whole = split | {"model": split["model"] | {"transitions": plain}, "population": population}
    np.testing.assert_allclose(totals(split, until=80), totals(whole, until=80), 1e-4, 1e-3)
    for name in ("r0", "growth_rate"):
        found, expected = (getattr(km.analyze(made), name) for made in (split, whole))
        assert found == pytest.approx(expected)


def by_hand(protection, dosing, shares):
    """Doses as compartments, and the two stages of E too."""
    doses, names = range(len(protection)), ["S", "E", "F", "I", "R"]
    infectious = {f"I{d}": 1 - protection[d] / 2 for d in doses}
    transitions = {}
    for d in doses:
        transitions |= {
            f"infection{d}": go(f"S{d}", f"E{d}", rate=0.1 * (1 - protection[d]), by=infectious),
            f"stage{d}": go(f"E{d}", f"F{d}", rate=0.5),
            f"onset{d}": go(f"F{d}", f"I{d}", rate=0.5),
            f"recovery{d}": go(f"I{d}", f"R{d}", rate=0.2 + protection[d]),
        }
        for name in names if d else ():
            transitions[f"dose{name}{d}"] = go(f"{name}{d - 1}", f"{name}{d}", rate=dosing)
    infected = [f"{name}{d}" for d in doses for name in "EFI"]
    compartments = [f"{name}{d}" for d in doses for name in names]
    initial = {f"S{d}": {"fraction": shares[d]} for d in doses[1:]} | {"I0": 100}
    model = {"compartments": compartments, "infected": infected, "transitions": transitions}
    return {"model": model, "initial": initial}


@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(st.floats(0, 0.9), min_size=2, max_size=4),
    st.floats(0.001, 0.3),
    st.lists(st.floats(0.5, 9), min_size=4, max_size=4),
    st.booleans(),
)
def test_a_stratified_model_equals_the_same_written_out_by_hand(protection, dosing, met, travel):
    count = len(protection)
    shares = [1 - 0.1 * (count - 1), *[0.1] * (count - 1)]
    population = {"groups": {"x": 1, "y": 3}, "contacts": [met[:2], met[2:]], "reciprocal": False}
    population |= {"places": {"a": 8000, "b": 4000}, "commuting": [["a", "b", 900 * travel]]}
    population |= {"migration": ways(("b", "a", 0.02 * travel))}
    earlier = {"dose": [*range(count - 1)]}
    transitions = {
        "infection": go("S", "E", rate="0.1 * (1 - p)", by={"I": "1 - p / 2"}),
        "onset": go("E", "I", duration=ERLANG),
        "recovery": go("I", "R", rate="0.2 + p"),
        "dosing": go(list("SEIR"), None, rate=dosing, among=earlier, into={"dose": "next"}),
    }
    split = {
        "model": {"compartments": list("SEIR"), "transitions": transitions},
        "parameters": {"p": {"by": "dose", "values": protection}},
        "population": population | {"strata": {"dose": dict(enumerate(shares))}},
        "initial": {"I": {"0": 100}},
    }
    whole = by_hand(protection, dosing, shares) | {"population": population}
    found, expected = (km.simulate(x, until=40, rtol=1e-9).counts.values for x in (split, whole))
    expected = np.add.reduceat(expected.reshape(41, count, 5, 4), [0, 1, 3, 4], axis=2)
    np.testing.assert_allclose(found.reshape(41, 4, count, 4), expected.swapaxes(1, 2), 1e-6, 1e-6)
    for name in ("r0", "growth_rate"):
        assert getattr(km.analyze(split), name) == pytest.approx(getattr(km.analyze(whole), name))


@pytest.mark.parametrize(("ageing", "r0"), [(True, 1.715812), (False, 2.638645)])
def test_r0_counts_ageing_while_infected(ageing, r0):
    population = {
        "groups": {"0-4": 5e5, "5-14": 1e6, "15+": 5.5e6},
        "contacts": [[8, 3, 2], [1.5, 12, 3], [2 / 11, 6 / 11, 6]],
        "ageing": ageing,
    }
    made = sir(population, parameters={"beta": 0.02, "gamma": 0.1}, simulation={"unit": "year"})
    assert km.analyze(made).r0 == pytest.approx(r0, abs=1e-6)
    solved = km.analyze(made, parameters={"beta": {"for_r0": r0}})
    assert solved.parameters["beta"] == pytest.approx(0.02, rel=1e-6)


def test_two_like_places_that_swap_people_are_one():
    theory, one = (
        km.analyze(sir(SWAPPING, initial={"I": {"a": 10}})),
        km.analyze(sir({"size": 1e4})),
    )
    for name in ("r0", "growth_rate", "outbreak_probability"):
        assert getattr(theory, name) == pytest.approx(getattr(one, name))
    assert km.analyze(sir(SWAPPING)).attack_rate == pytest.approx(one.attack_rate)
    assert theory.attack_rate == pytest.approx(one.attack_rate, abs=1e-3)
    assert "change group" in theory.reasons["attack_rate_by_group"]
    result = km.simulate(sir(SWAPPING), until=30)
    susceptible = result.counts.sel(compartment="S").sum("group").values
    np.testing.assert_allclose(result.effective_r(), susceptible / 5000)


def test_r0_is_infinite_where_migrants_never_recover():
    assert "infinite" in km.analyze(sir(SWAPPING), parameters={"gamma": 0}).reasons["r0"]


def test_r0_of_thousands_of_groups_on_a_ring():
    count = 400
    ring = ways(*((f"p{k}", f"p{(k + 1) % count}", 0.05) for k in range(count)))
    population = {"places": {f"p{k}": 100 for k in range(count)}, "migration": ring}
    population |= {"strata": {"risk": {f"r{k}": 0.1 for k in range(10)}}}
    assert km.analyze(sir(population)).r0 == pytest.approx(2)


def test_for_r0_allows_for_steps_in_which_migrants_do_not_recover():
    made = sir(SWAPPING, parameters={"beta": {"for_r0": 2}, "gamma": 0.25})
    with pytest.warns(km.KermackWarning, match="continuous time"):
        result = km.simulate(made, engine="binomial", dt=4, every=4, until=80, runs=1)
    stay = 4 / -np.expm1(-0.35 * 4) * 0.35 / 0.25
    assert result.parameters["beta"] == pytest.approx(2 / stay)


@subjects(lambda subject: subject.can.has_chance and not subject.on_graph)
def test_migrants_choose_their_destinations_independently(subject):
    population = {
        "places": {"a": 90, "b": 0, "c": 0},
        "migration": ways(("a", "b", 9), ("a", "c", 18)),
    }
    made = {"model": {"compartments": ["S"]}, "population": population}
    result = subject.run(made, until=1, runs=1000, dt=subject.fine_step)
    arrived = result.counts.sel(group="b").values[:, -1, 0]
    assert arrived.var() == pytest.approx(20, abs=4.5 * 20 * (2 / 1000) ** 0.5)
    alone = subject.run(made, until=1, runs=1, dt=subject.fine_step)
    np.testing.assert_array_equal(alone.counts[0], result.counts[0])


def measles(coverage, **population):
    """Ages change nothing, so the answers are those of SIR with births."""
    routine = {"move": {"from": "S", "to": "R"}, "entering": "0-4", "fraction": coverage}
    return {
        "model": "sir-demography",
        "parameters": {"beta": {"for_r0": 10}, "gamma": 26, "mu": 0.02},
        "population": {"groups": {"0-4": 1e5, "5-14": 2e5, "15+": 7e5}, "ageing": True}
        | population,
        "initial": {"I": 10, "R": {"fraction": 0.5}},
        "interventions": [routine],
        "simulation": {"unit": "year"},
    }


def test_the_equilibria_under_ageing_and_routine_vaccination():
    # Each band is at rest, so that mixing in proportion to the first sizes stays so.
    young = 1e6 * 0.02 / 0.22
    sizes = {"0-4": young, "5-14": young * 0.2 / 0.12, "15+": young * 0.2 / 0.12 * 5}
    theory = km.analyze(measles(0.6, groups=sizes))
    assert theory.r0 == pytest.approx(10)
    assert any("disease-free equilibrium it would be 4." in note for note in theory.notes)
    assert theory.endemic["S"] == pytest.approx(1e5)
    force = brentq(lambda force: 0.4 * 0.02 / (force + 0.02) - 0.1, 0, 9)
    assert theory.mean_age_at_infection == pytest.approx(1 / (force + 0.02))
    assert km.analyze(measles(0.95, groups=sizes)).endemic is None


def test_the_mean_age_at_infection_without_ages_is_the_lifespan_over_r0():
    made = {"model": "sir-demography", "population": {"size": 1e6}, "initial": {"I": 1}}
    theory = km.analyze(made, parameters={"beta": {"for_r0": 8}, "mu": 1 / 365.25 / 64})
    assert theory.mean_age_at_infection == pytest.approx(8)


def test_a_flow_that_ends_with_its_source_is_followed_below_one_person():
    model = {"compartments": ["I", "R"], "infected": ["I"]}
    model["transitions"] = {"treat": go("I", "R", flow="min(0.5 * I, 99)")}
    made = {"model": model, "population": {"size": 10} | IDLE}
    assert totals(made, until=12)[-1, 0] == pytest.approx(10 * np.exp(-6), rel=1e-4)
    model["compartments"] = ["S", "I", "R"]
    model["transitions"]["infection"] = go("S", "I", rate=1, by="I")
    assert "strata share the flow" in km.analyze(made, initial={"I": 1}).reasons["r0"]
