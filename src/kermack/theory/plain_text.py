"""A model's expressions as short plain text, which needs no SymPy."""

import math
import re

from kermack.scenario.expressions import COMPARISONS, Call, Expression, Name, Number

_LETTERS = (
    "alpha α beta β gamma γ delta δ epsilon ε zeta ζ eta η theta θ iota ι kappa κ lambda λ mu μ "
    "nu ν xi ξ pi π rho ρ sigma σ tau τ upsilon υ phi φ chi χ psi ψ omega ω Gamma Γ Delta Δ "
    "Theta Θ Lambda Λ Xi Ξ Pi Π Sigma Σ Phi Φ Psi Ψ Omega Ω"
)
GREEK = dict(re.findall(r"(\w+) (\w)\b", _LETTERS))
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINDING |= {"**": 8}
_SIGNS = {"*": "·", "/": "/", "**": "^", "-": " − "}
PRODUCT = _BINDING["*"]


def as_text(tree: Expression, within: int = 0) -> str:
    """A tree as text with Greek letters, bracketed if it binds less tightly than `within`."""
    if isinstance(tree, Number):
        return "π" if tree.value == math.pi else f"{tree.value:.6g}"
    if isinstance(tree, Name):
        return re.sub(r"^[A-Za-z]+", lambda word: GREEK.get(word[0], word[0]), tree.name)
    assert isinstance(tree, Call)
    operator, first, last = tree.operator, tree.arguments[0], tree.arguments[-1]
    if operator == "neg":
        binding, text = _BINDING["-"], "−" + as_text(first, PRODUCT)
    elif operator in _BINDING:
        binding = _BINDING[operator]
        left = as_text(first, binding + (operator == "**"))
        right = as_text(last, binding + (operator not in ("+", "*")))
        text = left + _SIGNS.get(operator, f" {operator} ") + right
    else:
        return f"{operator}({', '.join(map(as_text, tree.arguments))})"
    return f"({text})" if binding < within else text
