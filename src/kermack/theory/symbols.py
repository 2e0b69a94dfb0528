"""Expression trees as SymPy expressions, and those as LaTeX. No text is ever parsed."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from kermack.scenario.expressions import Call, Expression, Number
from kermack.theory.plain_text import GREEK

_LARGEST_POWER = 12


def _power(base: Any, exponent: Any) -> Any:
    if sympy.nan in (base, exponent):
        return sympy.nan
    # An exact 9 ** 9 ** 9 would never return, and no time limit could stop it.
    is_large = exponent.is_Number and abs(exponent) > _LARGEST_POWER
    if base.is_Number and exponent.is_Number:
        return exact(float(np.power(float(base), float(exponent))))
    return base ** (sympy.Float(exponent) if is_large else exponent)


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "per": operator.truediv,
    "**": _power,
    "neg": operator.neg,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
}
# Conditions are shown as functions, and typeset with these signs.
_CONDITIONS = {
    "<": ("less", "<"),
    "<=": ("at_most", r"\leq"),
    ">": ("greater", ">"),
    ">=": ("at_least", r"\geq"),
    "==": ("equal", "="),
    "!=": ("unequal", r"\neq"),
    "and": ("both", r"\wedge"),
    "or": ("either", r"\vee"),
}
_SIGNS = dict(_CONDITIONS.values())


def exact(value: float) -> Any:
    """The decimal that a float stands for."""
    return sympy.Rational(f"{value:.15g}") if abs(value) < float("inf") else sympy.nan


def as_written(tree: Expression, leaf: Callable[[Any], Any]) -> Any:
    """A tree as SymPy for display, with conditions and the language's functions unevaluated."""
    if isinstance(tree, Number):
        return sympy.pi if tree.value == float(sympy.pi) else exact(tree.value)
    if not isinstance(tree, Call):
        return leaf(tree)
    parts = [as_written(argument, leaf) for argument in tree.arguments]
    if tree.operator in ARITHMETIC:
        return ARITHMETIC[tree.operator](*parts)
    name = _CONDITIONS[tree.operator][0] if tree.operator in _CONDITIONS else tree.operator
    return sympy.Function(name)(*parts)


def with_decimals(expression: Any) -> Any:
    """Fractions as decimals, except in exponents and such as thirds."""
    if expression.is_Rational:
        is_plain = expression.is_Integer or (expression.q < 1000 and 10**9 % expression.q)
        return expression if is_plain else sympy.Float(expression, 15)
    if expression.is_Pow and expression.exp.is_Number:
        base, power = with_decimals(expression.base), expression.exp
        return sympy.Pow(base, power, evaluate=base.is_Float or power.is_Integer)
    return expression.func(*map(with_decimals, expression.args)) if expression.args else expression


def latex(expression: Any, last: Sequence[str] = ()) -> str:
    """LaTeX that Matplotlib can draw, with gains before losses and the names `last` at the end."""
    from sympy.printing.latex import LatexPrinter

    def rank(factor: Any) -> tuple[Any, ...]:
        places = [last.index(s.name) for s in factor.free_symbols if s.name in last]
        return (
            bool(factor.free_symbols),
            max(places, default=-1),
            factor.as_base_exp()[0].is_Add,
            str(factor),
        )

    def ordered(part: Any) -> Any:
        arguments = [ordered(argument) for argument in part.args]
        if part.is_Add:
            arguments.sort(key=lambda t: (t.could_extract_minus_sign(), not t.is_Number, str(t)))
        elif part.is_Mul:
            arguments.sort(key=rank)
        elif not arguments:
            return sympy.Float(f"{float(part):.6g}", 6) if part.is_Float else part
        elif part.is_Pow:
            return sympy.Pow(*arguments, evaluate=False)
        else:
            return part.func(*arguments)
        return part.func(*arguments, evaluate=False)

    class Printer(LatexPrinter):
        def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
            return name_as_latex(symbol.name)

        def _print_Function(self, function: Any, exp: Any = None) -> str:
            name, parts = function.func.__name__, [self._print(part) for part in function.args]
            if name in _SIGNS:
                shown = rf"\left[{parts[0]} {_SIGNS[name]} {parts[1]}\right]"
            else:
                shown = rf"\mathrm{{{_escaped(name)}}}\left({', '.join(parts)}\right)"
            return shown if exp is None else f"{shown}^{{{exp}}}"

    settings = {"order": "none", "mul_symbol": r"\,", "full_prec": False, "min": -5, "max": 9}
    printer = Printer(settings)
    printer._settings["mul_symbol_latex_numbers"] = r" \cdot "
    return str(printer.doprint(ordered(sympy.sympify(expression, strict=True))))


def name_as_latex(name: str) -> str:
    found = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))?", name)
    if not found:
        return rf"\mathrm{{{_escaped(name)}}}"
    stem, index = found[1], found[2] or found[3]
    return _word(stem) + (f"_{{{_word(index)}}}" if index else "")


def _word(text: str) -> str:
    if text in GREEK:
        return "\\" + text
    return text if len(text) == 1 and text != "_" else rf"\mathrm{{{_escaped(text)}}}"


def _escaped(text: str) -> str:
    return text.replace("_", r"\_")
