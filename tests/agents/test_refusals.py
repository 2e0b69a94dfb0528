"""What the engine cannot honour is named before any work starts."""

import pytest
from agents.small_worlds import HUB, disease, run, star

import kermack as km

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

TEST = {"testing": 7}
ROSTER = star(3, role=["staff", "pupil", "pupil", "pupil"], age=[40, 9, 9, None])


@pytest.mark.parametrize(
    ("interventions", "message"),
    [
        ([{"testing": {"sensitivity": 1.2}}], r"sensitivity: the sensitivity is 1.2; .* 0 and 1"),
        ([{"testing": {"sensitivty": 1}}], "did you mean 'sensitivity'"),
        ([{"testing": {"every": 0}}], "is 0; it must be finite and at least 1"),
        ([{"testing": {"every": 7, "weekdays": "Mon"}}], "does not go with"),
        ([{"testing": {"weekdays": "Moonday"}}], "no day of the week"),
        ([{"testing": {"weekdays": [["Mon"], ["Tue"]], "shares": [0.5, 0.2]}}], "sum to 0.7"),
        ([{"testing": {"turnaround": "lag"}}], "unknown name 'lag'"),
        ([{"testing": {"detects": "X"}}], "unknown compartment 'X'"),
        ([{"testing": False}], "cannot undo"),
        ([TEST, {"tracing": {"probability": {"met": "2 * beta"}}}], "the probability is 2"),
        ([TEST, {"tracing": {"probability": {"mett": 1}}}], "unknown layer 'mett'"),
        ([{"masks": {"layers": ["bus"]}}], "unknown layer 'bus'"),
        ([{"tracing": 0.5}], r"interventions\[0\]: nothing diagnoses anyone"),
        ([{"isolation": 5}], "nothing diagnoses anyone"),
        ([TEST, {"quarantine": 5}], "nobody is traced"),
        ([{"imports": {"rate": 1, "flow": 1}}], "'flow' or 'rate'"),
        ([{"imports": {"flow": 1, "from": "R"}}], "no transition infects"),
        ([{"platoons": True}], "regroups a campus's courses"),
        ([TEST | {"who": {"rol": "staff"}}], "did you mean 'role'"),
        ([TEST | {"who": {"role": "pupils"}}], "did you mean 'pupil'"),
        ([TEST | {"who": {"role": "staff", "age": {"below": 18}}}], "nobody meets"),
    ],
)
def test_a_bad_measure_is_refused_on_loading(interventions, message):
    scenario = {"model": disease(), "parameters": {"beta": 1}, "population": ROSTER}
    with pytest.raises(km.ScenarioError, match=message):
        km.load(scenario | {"interventions": interventions})


def test_a_bad_probability_is_named_with_its_line(tmp_path):
    file = tmp_path / "term.yaml"
    file.write_text("model: sir\npopulation: {size: 9}\ninterventions:\n  - reporting: 75\n")
    with pytest.raises(km.ScenarioError, match=r"term\.yaml:4: .*the probability is 75"):
        km.load(file)


@pytest.mark.parametrize(
    ("population", "interventions", "keys", "message"),
    [
        ({"size": 9}, [TEST, {"tracing": 1}], {}, "no links to trace"),
        ({"size": 9}, [TEST | {"who": {"age": 3}}], {}, "lists no people"),
        ({"size": 9}, [TEST], {"dt": 0.5}, "go by the day"),
        ({"size": 9}, [TEST], {"engine": "gillespie"}, "use the engine 'agents'"),
        ({"size": 8e9}, [], {}, "use the engine 'binomial'"),
        ({"size": 9}, [{"imports": 1e12}], {}, "many times over"),
        ({"size": 9}, [], {"beta": {"by_age": {0: 1}}}, "nobody has one"),
        (ROSTER, [], {"beta": {"by_age": {0: 1}}}, "some lack one"),
        (ROSTER, [], {"beta": {"attribute": "age"}}, "the person '3' has no age"),
        (ROSTER, [], {"beta": {"attribute": "role"}}, "holds text"),
        (ROSTER, [], {"beta": {"dist": "gamma", "mean": 1, "shape": -1}}, "'shape' is -1"),
        (ROSTER, [], {"beta": {"dist": "fixed", "value": "t"}}, "drawn once"),
        (ROSTER, [], {"beta": {"by_age": {0: "beta"}, "otherwise": 1}}, "in terms of itself"),
        (ROSTER, [], {"model": "sir-demography"}, "have no links"),
        (
            ROSTER,
            [],
            {"beta": "1 - t", "model": "si"},
            "'infection' is negative \\(-1\\) at time 2",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(population, interventions, keys, message):
    with pytest.raises(km.ScenarioError, match=message):
        run(population, {}, *interventions, **keys)


def test_a_linear_chance_over_one_is_refused():
    with pytest.raises(km.ScenarioError, match=r"linear`, the rate of 'recovery', .* is 2"):
        run(ROSTER, HUB, model="sir", parameters={"gamma": 2})


def test_a_profile_cannot_foresee_a_stay_that_interventions_change():
    parameters = {"load": {"profile": "1 / duration", "during": "I"}}
    test = {"testing": {"sensitivity": "load"}}
    with pytest.raises(km.ScenarioError, match="'recovery' changes as the run goes on"):
        run(
            ROSTER,
            HUB,
            test,
            {"parameter": "gamma", "factor": 2},
            model="sir",
            parameters=parameters,
        )


def test_a_circle_of_instant_stays_is_stopped():
    instant = {"dist": "fixed", "value": 1e-12}
    steps = {a + b: {"from": a, "to": b, "duration": instant} for a, b in ("AB", "BA")}
    with pytest.raises(km.ScenarioError, match="again and again"):
        run({"size": 3}, {}, model={"compartments": ["A", "B"], "transitions": steps})


def test_linear_chances_that_sum_past_one_are_refused():
    exits = {f"to_{name}": {"from": "A", "to": name, "rate": 0.7} for name in "BC"}
    with pytest.raises(km.ScenarioError, match=r"with any rivals, is 1\.4"):
        run({"size": 3}, {}, model={"compartments": ["A", "B", "C"], "transitions": exits})
