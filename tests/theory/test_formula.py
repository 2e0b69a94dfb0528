import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy
from matplotlib.mathtext import MathTextParser
from theory.scenarios import formula_at, model, move, theory_of, with_period

from kermack.theory import formula
from kermack.theory.deadline import within
from kermack.theory.symbols import latex


def test_names_that_sympy_has_a_meaning_for_are_ordinary():
    sir = model(
        "well sick gone",
        infection=move("well", "sick", rate="lambda * E", by="sick"),
        recovery=move("sick", "gone", rate="gamma + I + local_harm"),
    )
    values = {"lambda": 0.5, "E": 2, "gamma": 0.1, "I": 0.1, "local_harm": 0.05}
    theory = theory_of(sir, initial={"sick": 1}, **values)
    assert str(theory.r0_formula) == "E*lambda/(I + gamma + local_harm)"
    assert theory.r0_latex == r"\frac{E\,\lambda}{I + \gamma + \mathrm{local}_{\mathrm{harm}}}"


def test_two_strains_give_the_larger():
    strains = model(
        "S I J R",
        first=move("S", "I", rate="b1", by="I"),
        second=move("S", "J", rate="b2", by="J"),
        recovery=move(["I", "J"], "R", rate="g"),
    )
    theory = theory_of(strains, b1=0.5, b2=0.3, g=0.2)
    assert formula_at(theory) == pytest.approx(2.5)
    assert formula_at(theory, b2=0.8) == pytest.approx(4)


def test_values_by_group_give_a_formula_only_where_they_are_a_factor():
    population = {"groups": {"a": 1000, "b": 3000}, "contacts": [[2, 6], [2, 4]]}
    sir = model(
        "S I R",
        infection=move("S", "I", rate="beta * s", by="I"),
        recovery=move("I", "R", rate="gamma + extra"),
    )
    theory = theory_of(sir, population, beta=0.1, s=[0.5, 1], gamma=0.2, extra=0.1)
    assert formula_at(theory, gamma=0.5) == pytest.approx(theory.r0 / 2)
    theory = theory_of(sir, population, beta=0.1, s=1, gamma=0.2, extra=[0, 0.3])
    assert theory.r0_formula is None
    assert "closed form" in theory.reasons["r0_formula"]


def test_equations():
    s, i, r, n, beta, gamma, mu = sympy.symbols("S I R N beta gamma mu")
    expected = {
        "S": mu * n - beta * s * i / n - mu * s,
        "I": beta * s * i / n - (gamma + mu) * i,
        "R": gamma * i - mu * r,
    }
    equations = theory_of("sir-demography").equations
    assert all(sympy.expand(equations[name] - expected[name]) == 0 for name in "SIR")


def test_equations_show_stages_and_can_be_typeset():
    period = {"dist": "gamma", "mean": "d", "shape": 2}
    fear = move("S", "R", rate="where(I > 5 and not t <= 3, min(x_1_, abs(-2))**2, 0) / 3e9")
    equations = theory_of(with_period(period, fear=fear), beta=0.5, d=4, x_1_=1).equations
    assert str(equations["I_2"]) == "2*I_1/d - 2*I_2/d"
    assert sympy.expand(sum(equations.values())) == 0
    for rate in equations.values():
        MathTextParser("path").parse(f"${latex(rate)}$")


def test_the_time_limit_stops_work_in_any_thread_and_leaves_nothing_behind():
    def endless():
        while True:
            sympy.expand((sympy.Dummy() + sympy.Dummy()) ** 9)

    def limited():
        tracer = sys.gettrace()
        return within(0.05, endless), within(10, lambda: "done"), sys.gettrace() is tracer

    threads = threading.active_count()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == (None, "done", True)
    assert threading.active_count() == threads


@pytest.mark.parametrize("seconds", [0.0, 0.2])
def test_a_tangle_has_a_number_but_no_formula(monkeypatch, seconds):
    monkeypatch.setattr(formula, "SECONDS", seconds)
    stages = [f"I{k}" for k in range(8)]
    moves = {f"to_{a}{b}": move(a, b, rate=f"k{a}{b}") for a in stages for b in stages if a != b}
    tangle = model(
        f"S R {' '.join(stages)}",
        infection=move("S", "I0", rate=0.5, by=stages),
        recovery=move(stages, "R", rate=0.25),
        **moves,
    )
    theory = theory_of(tangle, initial={"I0": 1}, **{m["rate"]: 0.1 for m in moves.values()})
    assert theory.r0 == pytest.approx(2)
    assert "time limit" in theory.reasons["r0_formula"]
