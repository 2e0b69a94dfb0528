import pytest
from scenarios import TWO_GROUPS, own_model, sir

import kermack as km

FILE = """\
model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: R, rate: gamma}
parameters:
  beta: 0.5
  gamma: 0.25
population: {size: 100}
initial: {I: 1}
simulation: {until: 10}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        (
            "rate: gamma",
            "rate: gama",
            5,
            "unknown name 'gama' in the rate of 'recovery'; did you mean 'gamma'?",
        ),
        ("to: R", "to: Q", 5, "unknown compartment 'Q'"),
        ("by: I", "bye: I", 4, "did you mean 'by'?"),
        ("until", "untill", 11, "did you mean 'until'?"),
        ("initial", "intial", 10, "did you mean 'initial'?"),
        ("beta: 0.5", "beta: -0.5", 7, "is -0.5"),
        ("beta: 0.5", "beta: .nan", 7, "finite number"),
        ("beta: 0.5", "beta: log(-1)", 7, "is NaN"),
        ("beta: 0.5", "gamma: 0.5", 8, "repeated from line 7"),
        ("beta: 0.5", "beta: 2 * beta", 7, "in a circle"),
        ("beta: 0.5", "beta: I / 100", 7, "cannot depend on 'I'"),
        ("beta: 0.5", "beta: 0.5\n  R: 1", 8, "names a compartment and a parameter"),
        ("beta: 0.5", "beta: !!python/object/apply:os.getcwd []", 7, "has no meaning"),
        ("{I: 1}", "{I: 1,000}", 10, "splits a number"),
        ("{I: 1}", "{I: 101}", 10, "places 101 people, but the population has only 100"),
        ("{I: 1}", "{I: {fraction: 1.5}}", 10, "between 0 and 1"),
        ("to: R", "to: {R: 0.5, S: 0.4}", 5, "sum to 0.9"),
        ("to: R", "to: {R: 1.5, S: -0.5}", 5, "is -0.5"),
        ("rate: gamma", "rate: max(gamma, 0.1)", 5, "quote the expression"),
        ("rate: gamma", "rate: gamma, duration: 4", 5, "has 'rate' and 'duration'"),
        ("rate: gamma", "duration: 0", 5, "finite"),
        ("rate: gamma", "duration: {dist: gamma, mean: 4, sd: -1}", 5, "above 0"),
        ("rate: gamma", "duration: {dist: normal, mean: 4, sd: 3}", 5, "can be negative"),
        ("rate: gamma", "duration: {dist: fixed, value: 4 + t}", 5, "drawn on entry"),
        ("from: I, ", "", 5, "for arrivals give 'flow'"),
        ("[S, I, R]", "[S, I, R, N]", 2, "meaning of its own"),
        ("until: 10", "scheduler: somewhere", 11, "never connects anywhere"),
        ("until: 10", "until: 2020-03-01", 11, "simulation.start"),
        ("until: 10", "until: 1e9", 11, "output times"),
        ("until: 10", "runs: 2.5", 11, "whole number"),
        ("  beta", "\tbeta", 7, "not valid YAML"),
        ("initial: {I: 1}", "format: 2", 10, "upgrade Kermack"),
    ],
)
def test_errors_give_file_line_cause_and_remedy(tmp_path, old, new, line, words):
    path = tmp_path / "flu.yaml"
    path.write_text(FILE.replace(old, new))
    with pytest.raises(km.ScenarioError) as caught:
        km.load(path)
    assert f"flu.yaml:{line}:" in str(caught.value)
    assert words in str(caught.value)
    assert caught.value.remedy


@pytest.mark.parametrize(
    ("intervention", "words"),
    [
        ({"parameter": "betta", "factor": 0.5}, "did you mean 'beta'"),
        ({"layer": "shcool", "factor": 0.5}, "unknown layer 'shcool'"),
        ({"layer": "all", "factor": 0.5, "groups": ["chlid"]}, "did you mean 'child'"),
        ({"layer": "all", "factor": -1}, "not negative"),
        (
            {"layer": "all", "factor": 0.5, "start": 20, "end": 10},
            r"end \(10\) is before its start \(20\)",
        ),
        ({"layer": "all", "factor": 1, "start": 20, "end": 10}, "before its start"),
        ({"layer": "all"}, "no amount"),
        ({"factor": 0.5}, "no action"),
        ({"layer": "all", "factor": 0.5, "lift": "I < 5"}, "no 'when'"),
        ({"layer": "all", "factor": 0.5, "when": "I"}, "not a condition"),
        ({"layer": "all", "factor": 0.5, "when": "t == 5"}, "use 'start'"),
        ({"layer": "all", "factor": "1 / infection"}, "a transition"),
        ({"move": {"from": "S", "to": "R"}, "fraction": 1.2}, "between 0 and 1"),
        ({"move": {"from": "S", "to": "R"}, "count": 5, "end": 3}, "happens once"),
    ],
)
def test_bad_interventions(intervention, words):
    with pytest.raises(km.ScenarioError, match=words):
        km.load(sir(population=TWO_GROUPS, interventions=[intervention]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 3000 + "]" * 3000, "levels deep"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(35)),
            "aliases",
        ),
        ("a: &a [*a]", "no anchor"),
        ("#" * 1_100_000, "bytes"),
        ("", "expected a scenario"),
        ("\0" * 101, "not a text file"),
        ("model: sir\n---\nmodel: sis\n", "two documents"),
    ],
    ids=lambda text: text[:12],
)
def test_limits_on_files(tmp_path, text, words):
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(km.ScenarioError, match=words):
        km.load(tmp_path / "big.yaml")


@pytest.mark.parametrize("step", ["p{0} * p{0}", "p{0} + 1"])
def test_parameters_that_expand_without_bound_are_refused(step):
    chain = {f"p{k + 1}": step.format(k) for k in range(600)}
    with pytest.raises(km.ScenarioError, match="written out"):
        km.load(sir(parameters={"beta": "p600", "p0": "t", **chain}))


def test_a_misspelt_parameter_does_not_leave_a_default_in_force():
    with pytest.raises(km.ScenarioError, match="did you mean 'gamma'"):
        km.load(sir(parameters={"beta": 0.5, "gama": 0.1}))


def test_setting_an_undeclared_parameter_or_keyword():
    with pytest.raises(km.ScenarioError, match="unknown parameter 'delta'"):
        km.simulate(sir(), parameters={"delta": 1})
    with pytest.raises(km.ScenarioError, match="did you mean 'runs'"):
        km.simulate(sir(), rnus=5)
    with pytest.raises(km.ScenarioError, match="pass it as parameters"):
        km.simulate(sir(), beta=0.3)


def test_two_clocks_on_one_compartment():
    fixed = {"dist": "fixed", "value": 3}
    exits = {
        "a": {"from": "I", "to": "R", "duration": fixed},
        "b": {"from": "I", "duration": fixed},
    }
    with pytest.raises(km.ScenarioError, match="two non-exponential durations"):
        km.load(own_model(exits))


def test_a_request_too_large_for_memory_is_refused_with_the_remedy():
    with pytest.raises(km.ScenarioError, match=r"GB of memory.*set 'keep'"):
        km.simulate(sir(), engine="binomial", runs=10**9)


def test_control_characters_in_names_are_spelt_out():
    with pytest.raises(km.ScenarioError) as caught:
        km.load(sir(**{"\x1b[2Jwipe": 1}))
    assert "\x1b" not in str(caught.value)
