import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kermack as km
from kermack.plan.evaluation import compute
from kermack.scenario.expressions import parse


def value(text, **names):
    return compute(parse(text), lambda leaf: names[leaf.name], groups=1).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("2 * 3 ^ 2", 18),
        ("2 ** 3 ** 2", 512),
        ("-2 ** 2", -4),
        ("2 ** -1 * 4", 2),
        ("8 / 4 / 2", 1),
        ("7 - 2 - 1", 4),
        ("1e-3 * .5e3", 0.5),
        ("1 < 2 < 2", 0),
        ("3 > 2 > 1", 1),
        ("not 1 > 2 and 0 or 1", 1),
        ("not (0 or 1)", 0),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("where(2 >= 2, 10, 20)", 10),
        ("cos(pi) + abs(-3) + sqrt(exp(log(4)))", 4),
    ],
)
def test_precedence_and_functions(text, expected):
    assert value(text) == pytest.approx(expected)


def test_words_that_python_and_sympy_reserve_are_ordinary_names():
    assert (
        value("lambda * gamma + β - E / I", **{"lambda": 2, "gamma": 3, "β": 1, "E": 8, "I": 4})
        == 5
    )


arithmetic = st.recursive(
    st.integers(1, 9).map(str),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", " * ", " * -"]), inner).map("".join),
        st.tuples(inner, st.sampled_from(["({})", "-({})", "{} / 4", "({}) ** 2"])).map(
            lambda p: p[1].format(p[0])
        ),
    ),
    max_leaves=12,
)


@given(arithmetic)
def test_arithmetic_agrees_with_python(text):
    assert math.isclose(value(text), eval(text), rel_tol=1e-9, abs_tol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "not Python"),
        ("beta if I else 0", "not Python"),
        ("[1][0]", "not Python"),
        ("epx(1)", "did you mean 'exp'"),
        ("min(1)", "at least 2"),
        ("where(t < 5", "quote it"),
        ("5%", "as a fraction"),
        ("0,5", "with a point"),
        ("", "ends too soon"),
        ("(" * 500 + "1" + ")" * 500, "levels deep"),
        ("1" + "+1" * 500, "levels deep"),
        ("-" * 5000 + "1", "levels deep"),
        ("1" * 20_000, "characters long"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(km.ScenarioError, match=message):
        parse(text)
