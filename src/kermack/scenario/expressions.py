"""Expression trees and their parser. Users' expressions are never evaluated as Python."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.nodes import Node

MAX_DEPTH = 120
MAX_LENGTH = 10_000

# The number of arguments of each function; None means two or more.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", "floor", "total"), 1),
    "mod": 2,
    "min": None,
    "max": None,
    "where": 3,
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
RESERVED = frozenset({"N", "t", "pi", "and", "or", "not"})
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME}(?:\.{NAME})?)|(?P<symbol>\*\*|[<>=!]=|\S))"
)
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINDING |= {"**": 8}
_NOT, _SIGN = 3, 7
_SPELLINGS = {"^": "**", "−": "-", "×": "*", "≤": "<=", "≥": ">="}


class Expression:
    """A tree of Calls. Its leaves are Numbers and Names until a plan lowers them."""

    depth = 1
    size = 1


@dataclass(frozen=True)
class Number(Expression):
    value: float


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Call(Expression):
    """An operator (`neg` for unary minus) or a function; `min` and `max` have two arguments."""

    operator: str
    arguments: tuple[Expression, ...]
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max(part.depth for part in self.arguments))
        object.__setattr__(self, "size", 1 + sum(part.size for part in self.arguments))


@dataclass(frozen=True)
class Formula:
    """An expression as a user wrote it, with its place."""

    tree: Expression
    place: Place


def call(operator: str, *arguments: Expression | float) -> Call:
    parts = (part if isinstance(part, Expression) else Number(part) for part in arguments)
    return Call(operator, tuple(parts))


def walk(tree: Expression) -> Iterator[Expression]:
    """Every node of a tree, parents first."""
    waiting = [tree]
    while waiting:
        yield (current := waiting.pop())
        if isinstance(current, Call):
            waiting += reversed(current.arguments)


def names_in(tree: Expression) -> set[str]:
    return {leaf.name for leaf in walk(tree) if isinstance(leaf, Name)}


def as_text(tree: Expression, binding: int = 0) -> str:
    """An expression as a user could write it, with only the brackets that it needs."""
    if not isinstance(tree, Call):
        return f"{tree.value:.10g}" if isinstance(tree, Number) else getattr(tree, "name", "")
    operator, (first, *rest) = tree.operator, tree.arguments
    strength = _BINDING.get(operator) or {"neg": _SIGN, "not": _NOT}.get(operator)
    if strength is None:
        return f"{operator}({', '.join(map(as_text, tree.arguments))})"
    if rest:
        left = as_text(first, strength + (operator in ("**", *COMPARISONS)))
        text = f"{left} {operator} {as_text(rest[0], strength + 1)}"
    else:
        text = ("-" if operator == "neg" else "not ") + as_text(first, strength)
    return f"({text})" if strength < binding else text


def read_formula(node: Node, more: Mapping[str, int] = {}) -> Formula:
    """A number or an expression, which may call some `more` functions of so many arguments."""
    if node.is_number:
        return Formula(Number(node.number()), node.place)
    if not node.is_text:
        raise node.expected("a number or an expression")
    try:
        return Formula(parse(node.value, tuple(more.items())), node.place)
    except ScenarioError as error:
        raise node.error(error.cause, error.remedy) from None


@lru_cache(maxsize=4096)
def parse(text: str, more: tuple[tuple[str, int], ...] = ()) -> Expression:
    if len(text) > MAX_LENGTH:
        raise ScenarioError(
            f"the expression is over {MAX_LENGTH:,} characters long",
            "name its parts as parameters",
        )
    return _Parser(text, FUNCTIONS | dict(more)).whole()


def _modulo(value: Expression, period: Expression) -> Call:
    return call("-", value, call("*", period, call("floor", call("/", value, period))))


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int | None]) -> None:
        self.text, self.functions = text, functions
        found = ((match.lastgroup, match[match.lastgroup or 0]) for match in _TOKEN.finditer(text))
        self.tokens = [(kind, _SPELLINGS.get(token, token)) for kind, token in found]
        self.tokens.append(("end", ""))
        self.position = 0

    def whole(self) -> Expression:
        tree = self.expression(0, 0)
        self.expect("")
        return tree

    def peek(self) -> str:
        return self.tokens[self.position][1]

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.unexpected()
        self.position += 1

    def expression(self, binding: int, depth: int) -> Expression:
        self.limit(depth)
        tree, compared = self.operand(depth), None
        while _BINDING.get(operator := self.peek(), 0) > binding:
            self.position += 1
            strength = _SIGN if operator == "**" else _BINDING[operator]  # a**b**c is a**(b**c)
            right = self.expression(strength, depth + 1)
            if operator in COMPARISONS and compared is not None:  # a < b < c
                tree = call("and", tree, call(operator, compared, right))
            else:
                tree = call(operator, tree, right)
            compared = right if operator in COMPARISONS else None
            self.limit(tree.depth)
        return tree

    def operand(self, depth: int) -> Expression:
        kind, token = self.tokens[self.position]
        if token in ("and", "or") or (kind in ("symbol", "end") and token not in ("(", "-", "+")):
            raise self.unexpected()
        self.position += 1
        if kind == "number":
            return Number(float(token))
        if token == "(":
            tree = self.expression(0, depth + 1)
            self.expect(")")
            return tree
        if token == "not":
            return call("not", self.expression(_NOT, depth + 1))
        if token in ("-", "+"):
            tree = self.expression(_SIGN, depth + 1)
            return call("neg", tree) if token == "-" else tree
        if self.peek() == "(":
            return self.function(token, depth)
        return Number(math.pi) if token == "pi" else Name(token)

    def function(self, name: str, depth: int) -> Expression:
        if name not in self.functions:
            raise ScenarioError(
                f"unknown function {name!r}: expressions are arithmetic, not Python",
                suggest(name, self.functions),
            )
        arguments: list[Expression] = []
        while self.peek() == ("," if arguments else "("):
            self.position += 1
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        count = self.functions[name]
        if len(arguments) != count and (count is not None or len(arguments) < 2):
            raise ScenarioError(
                f"{name}() has {len(arguments)} argument(s)", f"give it {count or 'at least 2'}"
            )
        tree = _modulo(*arguments) if name == "mod" else Call(name, tuple(arguments[: count or 2]))
        for further in arguments[count or 2 :]:
            tree = call(name, tree, further)
        self.limit(tree.depth if tree.size <= 10 * MAX_LENGTH else MAX_DEPTH + 1)
        return tree

    def limit(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ScenarioError(
                f"the expression is nested over {MAX_DEPTH} levels deep",
                "name its parts as parameters",
            )

    def unexpected(self) -> ScenarioError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        if token := self.peek():
            remedy = {
                "%": "write a share as a fraction, such as 0.05",
                ",": "write decimals with a point and no thousands separators",
                "=": "compare with ==",
            }.get(token, "expressions are arithmetic (+ - * / **, comparisons), not Python")
            return ScenarioError(f"unexpected {token!r} in the expression {shown!r}", remedy)
        return ScenarioError(
            f"the expression {shown!r} ends too soon",
            "complete it; inside {...} YAML splits a value at its commas, so quote it",
        )
