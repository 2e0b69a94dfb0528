"""`icm` against exact chances, and against a plain twin that draws every pair."""

import numpy as np
import pytest
from individuals.graphs import assert_frequencies, assert_mean, assert_same_mean, totals

import kermack as km

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")


def simulate(model, population, initial=None, parameters=None, **keys):
    scenario = {
        "model": model,
        "population": population,
        "initial": initial or {},
        "parameters": parameters or {},
    }
    return km.simulate(scenario, **{"engine": "icm", "seed": 1, "workers": 1, **keys})


def model_of(compartments, **transitions):
    return {"compartments": list(compartments), "transitions": transitions}


def test_the_si_game_is_a_chain_with_chance_si_over_pairs():
    result = simulate(
        "si", {"size": 10, "contacts": 0.2}, {"I": 1}, {"beta": 1}, runs=10_000, until=15
    )
    rise = np.array([ill * (10 - ill) / 45 for ill in range(11)])
    chances = np.linalg.matrix_power(np.diag(1 - rise) + np.diag(rise[:-1], 1), 15)[1]
    assert_frequencies(np.bincount(totals(result, "I")[:, -1], minlength=11), chances)


def test_the_sir_game_gives_each_case_ten_days_of_acts():
    result = km.simulate("poker-chips", runs=10_000, until=25, events=True)
    assert_mean(result.outcomes["infections"] == 0, 0.8**10)
    new, over = (
        result.flows.sel(transition=name).values[..., 0] for name in ("infection", "recovery")
    )
    assert (over[:, :10] == 0).all()
    assert (over[:, 10] == 1).all()
    assert np.array_equal(over[:, 11:], new[:, 1:-10])
    assert set(result.transmission.generation_intervals) == set(range(1, 11))


def test_the_growth_games_follow_their_formulas():
    results = km.compare("poker-chips", runs=3000).results
    steady = totals(results["constant growth"], "I")[:, -1] - 1
    assert_mean(steady, 12)
    assert_mean((steady - 12) ** 2, 12)
    assert_mean(totals(results["pure growth"], "I")[:, -1], 1.05**60)
    assert totals(results["pure growth twin"], "I")[0, -1] == pytest.approx(np.exp(3))


def plain_run(random, steps):
    state = np.array([1] * 5 + [0] * 25)
    for _ in range(steps):
        size, before = len(state), state.copy()
        acts = round(1.5 * size / 2)
        first = random.integers(size, size=acts)
        second = (first + random.integers(1, size, size=acts)) % size
        passes = (before[first] + before[second] == 1) & (random.random(acts) < 0.5)
        state[first[passes]] = state[second[passes]] = 1
        state[(state == 1) & (random.random(size) < 0.3)] = 2
        state = state[random.random(size) >= np.array([0.02, 0.2, 0.05])[state]]
        state = np.append(state, np.zeros(random.binomial(size, 0.1), int))
    return np.bincount(state, minlength=3)


def test_a_step_is_acts_then_recovery_departures_and_arrivals():
    model = model_of(
        "SIR",
        birth={"to": "S", "flow": "0.1 * N"},
        **{
            f"death_{c}": {"from": c, "rate": r}
            for c, r in zip("SIR", (0.02, 0.2, 0.05), strict=True)
        },
        recovery={"from": "I", "to": "R", "rate": 0.3},
        infection={"from": "S", "to": "I", "rate": 0.5, "by": "I"},
    )
    result = simulate(model, {"size": 30, "contacts": 1.5}, {"I": 5}, runs=20_000, until=4)
    random = np.random.default_rng(1)
    plain = np.array([plain_run(random, 4) for _ in range(3000)])
    for ours, theirs in zip(result.counts.values[:, -1, :, 0].T, plain.T, strict=True):
        assert_same_mean(ours, theirs)
        assert_same_mean((ours - theirs.mean()) ** 2, (theirs - theirs.mean()) ** 2)


@pytest.mark.parametrize(
    ("acts", "contacts", "escape"),
    [
        ("fixed", 2.5, 0.6**2),  # halves round to even
        ("fixed", 3.5, 0.6**4),
        ("binomial", 1, 0.8**2),
        ("poisson", 2.5, np.exp(-1)),
    ],
)
def test_the_number_of_acts(acts, contacts, escape):
    pair = {"size": 2, "contacts": contacts}
    result = simulate("si", pair, {"I": 1}, {"beta": 0.4}, acts=acts, runs=20_000, until=1)
    assert_mean(totals(result, "S")[:, -1], escape)


@pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")
@pytest.mark.parametrize(
    ("keys", "force"),
    [
        ({"contacts": [[2, 6], [2, 4]]}, (2 * 0.1 + 6 * 0.2, 2 * 0.1 + 4 * 0.2)),
        ({"contacts": [[0, 1], [5, 0]]}, (0.2, 0.5)),
        ({"contacts": [[0, 0.003], [0.001, 0]], "mixing": "density"}, (1.8, 0.1)),
    ],
    ids=["reciprocal", "as given", "density"],
)
def test_groups_meet_as_the_matrix_says(keys, force):
    population = {"groups": {"a": 1000, "b": 3000}, **keys}
    ill, beta = {"I": {"a": 100, "b": 600}}, {"beta": [0.1, 0.3]}
    result = simulate("si", population, ill, beta, acts="poisson", runs=400, until=1)
    spared = result.counts.sel(compartment="S").values[:, -1]
    assert_mean(spared[:, 0], 900 * np.exp(-0.1 * force[0]))
    assert_mean(spared[:, 1], 2400 * np.exp(-0.3 * force[1]))


def test_those_outside_transmit_without_counting_in_n():
    model = model_of("SIV", bite={"from": "S", "to": "I", "rate": 0.1, "by": "V"})
    model |= {"outside": ["V"], "infected": ["I", "V"]}
    result = simulate(model, {"size": 1000}, {"V": 3000}, acts="poisson", runs=300, until=1)
    assert_mean(totals(result, "S")[:, -1], 1000 * np.exp(-0.1 * 4000 / 1000 * 3000 / 3999))


def test_one_act_can_move_both_partners():
    model = model_of(
        "ABC",
        one={"from": "A", "to": "C", "rate": 0.3, "by": "B"},
        other={"from": "B", "to": "C", "rate": 0.6, "by": "A"},
    )
    result = simulate(model | {"infected": ["C"]}, {"size": 2}, {"B": 1}, runs=10_000, until=1)
    stayed = 2 * totals(result, "A")[:, -1] + totals(result, "B")[:, -1]
    assert_frequencies(np.bincount(stayed), [0.18, 0.12, 0.42, 0.28])


def test_exits_compete_and_flows_take_from_the_rest():
    model = model_of(
        "ABCD",
        drain={"from": "A", "to": "D", "flow": 8},
        one={"from": "A", "to": "B", "rate": 1},
        other={"from": "A", "to": {"C": 0.75, "B": 0.25}, "rate": 0.8},
    )
    result = simulate(model, {"size": 1000}, dt=0.5, until=0.5, runs=500)
    for name, mean in zip("ABCD", (96, 600, 300, 4), strict=True):
        assert_mean(totals(result, name)[:, -1], mean)


@pytest.mark.parametrize(
    "duration", [{"dist": "fixed", "value": 2.3}, {"dist": "gamma", "mean": 2.3, "shape": 9}]
)
def test_durations_between_steps_keep_their_mean(duration):
    model = model_of("AB", step={"from": "A", "to": "B", "duration": duration})
    assert_mean(simulate(model, {"size": 10_000}, events=True, until=20).events["time"], 2.3)


def test_short_steps_approach_the_ode():
    scenario = {
        "model": "seir",
        "population": {"size": 20_000, "contacts": 5},
        "initial": {"I": 400},
    }
    scenario["parameters"] = {"beta": 0.1, "sigma": 0.4, "gamma": 0.25}
    smooth = km.simulate(scenario, engine="ode", until=30).outcomes["attack_rate"].item()
    rough = km.simulate(scenario, engine="icm", until=30, dt=0.01, runs=6, seed=1)
    assert_mean(rough.outcomes["attack_rate"], smooth)


def test_arrivals_get_numbers_of_their_own():
    model = model_of("A", birth={"to": "A", "flow": 400}, death={"from": "A", "rate": 0.1})
    result = simulate(model, {"size": 5}, events=True, until=30)
    born = result.events.query("transition == 'birth'")["person"]
    assert born.tolist() == list(range(5, 5 + len(born)))
    assert result.events.query("transition == 'death'")["person"].is_unique
    assert result.counts[0, -1].item() == 5 + 2 * len(born) - len(result.events) > 3000
