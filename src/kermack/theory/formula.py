"""R0 as a formula in the parameters' names."""

from collections import Counter
from itertools import combinations
from typing import Any

import numpy as np
import sympy

from kermack.errors import ScenarioError
from kermack.plan.infected import reach
from kermack.plan.plan import NONE
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.generations import Generations
from kermack.reproduction.network import NetworkGenerations
from kermack.reproduction.progression import Passage, Values, add
from kermack.theory.autonomous import AutonomousSystem
from kermack.theory.deadline import within
from kermack.theory.symbolic import Symbolic
from kermack.theory.symbols import exact, with_decimals
from kermack.theory.thresholds import r0_when_scaled, scaled

SECONDS = 1.5  # of processor time, to derive it; a fifth of that to shorten it
_LONGEST = 400  # operations
_NO_CLOSED_FORM = "R0 is an eigenvalue with no closed form in the parameters"


class max(sympy.Function):  # named as in the scenario language, so that `str` writes that
    @classmethod
    def eval(cls, *parts: Any) -> Any:
        return sympy.Max(*parts) if all(part.is_Number for part in parts) else None


def r0_formula(system: AutonomousSystem) -> Any:
    """R0 derived symbolically, and returned only if it evaluates to the numerical R0."""
    try:
        return _checked_formula(system)
    except (ArithmeticError, RecursionError, TypeError, sympy.BasePolynomialError):
        raise NotDefined("its expressions are beyond symbolic algebra") from None


def _checked_formula(system: AutonomousSystem) -> Any:
    found = within(SECONDS, lambda: _derive(system))
    if found is None:
        raise NotDefined("no formula was found within the time limit")
    symbolic, formula = found
    shorter = within(SECONDS / 5, lambda: _shortened(formula, symbolic))
    formula = formula if shorter is None else shorter
    if sympy.count_ops(formula) > _LONGEST:
        raise NotDefined("the formula is too long to read")
    value = symbolic.number(formula)
    if system.plan.group_count > 1 and not system.on_network and value > 0:
        factor, rest = formula.as_coeff_Mul()
        formula = rest * exact(float(f"{float(factor) * system.r0 / value:.13g}"))
        _check_nearby(formula, symbolic, system)
    elif not np.isclose(value, system.r0, rtol=1e-8, atol=1e-12):
        raise NotDefined(_NO_CLOSED_FORM)
    return with_decimals(formula)


def _derive(system: AutonomousSystem) -> tuple[Symbolic, Any]:
    symbolic, generations = Symbolic(system.basic.conditions), system.basic
    if isinstance(generations, NetworkGenerations):
        return symbolic, _on_network(symbolic, generations)
    return symbolic, _radius(_matrix(symbolic, generations), symbolic)


def _passage(symbolic: Symbolic, cases: list[int], stops: Values) -> Passage:
    exits: dict[int, list[tuple[int, Any]]] = {case: [] for case in cases}
    for t in sorted(symbolic.plan.transitions, key=lambda t: t.duration is not None):
        if t.source not in exits:
            continue
        if t.duration:
            hazard = sum((rate for _, rate in exits[t.source]), stops.get(t.source, 0))
            rate = symbolic.pace(t.duration, sympy.factor_terms(sympy.expand(hazard)))
        else:
            speed = symbolic(t.rate) * symbolic.contacts(t)
            rate = symbolic.at_no_cases(speed, t.source if t.is_flow else None)
        chances = [symbolic.at_no_cases(symbolic(b.probability)) for b in t.branches]
        onward = [
            (b.target, c) for b, c in zip(t.branches, chances, strict=True) if b.target in exits
        ]
        if len(onward) == len(chances):  # the probabilities sum to 1, though their names may not
            onward[-1] = onward[-1][0], 1 - sum(chance for _, chance in onward[:-1])
        branches = [*onward, (NONE, 1 - sum(chance for _, chance in onward))]
        exits[t.source] += [(target, rate * chance) for target, chance in branches]
    losses = {case: stops.get(case, sympy.S.Zero) for case in cases}
    return Passage(exits, losses, tidy=_collected)


def _collected(total: Any) -> Any:
    return min((total, sympy.factor_terms(sympy.expand_mul(total))), key=sympy.count_ops)


def _matrix(symbolic: Symbolic, generations: Generations) -> Any:
    cases, entries = list(generations.linear.progression.stays), generations.entries
    made: dict[tuple[int, int], Any] = {}
    shed: dict[tuple[int, int], Any] = {}
    pools = {(spread.entry, spread.case) for spread in generations.shedding}
    for t in symbolic.plan.transitions:
        for branch in t.branches:
            if t.rate is None or t.source in symbolic.cases or branch.target not in cases:
                continue
            flow = symbolic(t.rate) * symbolic.contacts(t) * symbolic(branch.probability)
            flow *= 1 if t.is_flow else symbolic.counts[t.source]
            for key in ((branch.target, case) for case in cases):
                terms = shed if key in pools else made
                terms[key] = terms.get(key, 0) + symbolic.at_no_cases(flow, key[1])
    passage, matrix = _passage(symbolic, cases, {}), sympy.zeros(len(entries))
    for column, entry in enumerate(entries):
        time, pooled = passage.time_spent({entry: sympy.S.One}), Values()
        for (pool, case), rate in shed.items():
            add(pooled, pool, rate * time.get(case, 0))
        for pool, stay in passage.time_spent(pooled).items():
            add(time, pool, stay)
        for (target, case), rate in made.items():
            if target in entries and rate != 0:
                matrix[entries.index(target), column] += sympy.factor_terms(rate) * time.get(
                    case, 0
                )
    return matrix


def _radius(matrix: Any, symbolic: Symbolic) -> Any:
    """The largest of the Perron roots of the matrix's irreducible blocks."""
    kinds = range(matrix.rows)
    links = {(i, j) for i in kinds for j in kinds if matrix[i, j] != 0}
    ahead = [reach([kind], links) for kind in kinds]
    blocks = sorted({tuple(j for j in sorted(ahead[i]) if i in ahead[j]) for i in kinds})
    roots = dict.fromkeys(_perron_root(matrix[list(b), list(b)], symbolic) for b in blocks)
    positive = [root for root in roots if root != 0] or [sympy.S.Zero]
    return positive[0] if len(positive) == 1 else max(*positive)


def _perron_root(block: Any, symbolic: Symbolic) -> Any:
    if block.rows == 1:
        return block[0, 0]
    # The rank is read at arbitrary values, so that it does not hang on a parameter's being 0.
    rng = np.random.default_rng(0)
    values = {symbol: rng.uniform(0.1, 0.3) for symbol in symbolic.values}
    numbers = np.array([symbolic.number(x, values) for x in block]).reshape(block.shape)
    if not np.isfinite(numbers).all():
        raise NotDefined(_NO_CLOSED_FORM)
    roots = abs(np.linalg.eigvals(numbers))
    rank, trace = (roots > 1e-7 * roots.max()).sum(), block.trace()
    if rank <= 1:
        return trace
    if rank == 2:
        pairs = list(combinations(range(block.rows), 2))
        crossed = sum(block[i, j] * block[j, i] for i, j in pairs)
        if trace == 0:
            return sympy.sqrt(crossed)
        if block.rows == 2:
            return (trace + sympy.sqrt((block[0, 0] - block[1, 1]) ** 2 + 4 * crossed)) / 2
        minors = sum(block[i, i] * block[j, j] for i, j in pairs) - crossed
        return (trace + sympy.sqrt(trace**2 - 4 * minors)) / 2
    if np.count_nonzero(numbers) == block.rows:  # one cycle through several hosts
        return sympy.Mul(*(x for x in block if x != 0)) ** sympy.Rational(1, block.rows)
    raise NotDefined(_NO_CLOSED_FORM)


def _on_network(symbolic: Symbolic, network: NetworkGenerations) -> Any:
    if network.weights.shape[1] > 1:
        raise NotDefined("with several layers or weights, " + _NO_CLOSED_FORM)
    plan, weight, onward = symbolic.plan, exact(network.weights.item()), network.degrees.onward
    hazards: Values = {}
    entries: Values = {}
    for t in plan.transitions:
        if t.source == network.source and t.contact != NONE:
            entries = {b.target: symbolic.at_no_cases(symbolic(b.probability)) for b in t.branches}
            for case, share in plan.contacts[t.contact].sources:
                add(
                    hazards, case, weight * symbolic.at_no_cases(symbolic(t.rate) * symbolic(share))
                )
    chances = _passage(symbolic, list(network.progression.stays), hazards).yield_of(hazards)
    reached = network.susceptible[0, : len(onward)] @ onward[:, 0, 0]
    links = exact(float(f"{reached:.13g}"))
    return links * sum(share * chances.get(entry, 0) for entry, share in entries.items())


def _check_nearby(formula: Any, symbolic: Symbolic, system: AutonomousSystem) -> None:
    """Check at other parameter values that R0 is one group's formula times a constant."""
    names, rng = list(system.plan.constants), np.random.default_rng(0)
    # Values by group are not symbols, so the formula may count on their staying as they are.
    scalars = [name for name in names if system.inputs.constants[name].shape[1] == 1]
    try:
        inputs = scaled(system.inputs, {n: rng.uniform(0.8, 0.98, size=1) for n in scalars})
    except ScenarioError:
        raise NotDefined(_NO_CLOSED_FORM) from None
    values = symbolic.values | {sympy.Symbol(n): inputs.constants[n].item() for n in scalars}
    expected = r0_when_scaled(system, inputs)[0]
    if not np.isclose(symbolic.number(formula, values), expected, rtol=1e-6, atol=0):
        raise NotDefined("in these groups, " + _NO_CLOSED_FORM)


def _shortened(formula: Any, symbolic: Symbolic) -> Any:
    if isinstance(formula, max):
        return max(*(_shortened(part, symbolic) for part in formula.args))
    if formula.is_Pow and formula.exp.is_Rational and not formula.exp.is_Integer:
        return sympy.Pow(_shortened(formula.base, symbolic), formula.exp, evaluate=False)
    forms = [formula, sympy.factor_terms(formula)]
    if sympy.count_ops(formula) < 60 and not formula.has(sympy.Float):
        forms.insert(0, sympy.factor(formula))
    return min((_plain(form, symbolic) for form in forms), key=sympy.count_ops)


def _plain(formula: Any, symbolic: Symbolic) -> Any:
    """With each sum in a product positive and in its own units: not -(2p - 2)/2, but 1 - p."""
    if not formula.args or isinstance(formula, max):
        return formula
    if not (formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer)):
        return formula.func(*(_plain(part, symbolic) for part in formula.args))
    number, factors = sympy.S.One, []
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(formula)):
        if base.is_Add and power.is_Integer:
            terms = [_plain(term, symbolic) for term in base.args]
            units = Counter(abs(term.as_coeff_Mul()[0]) for term in terms)
            unit = sorted((n, abs(number * u**power) == 1, u) for u, n in units.items())[-1][2]
            unit *= -1 if symbolic.number(base) < 0 else 1
            number, base = number * unit**power, sympy.Add(*(term / unit for term in terms))
        factors.append(base**power)
    return sympy.Mul(*factors) * number
