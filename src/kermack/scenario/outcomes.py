"""The `outcomes` section: one number a run, from summaries of its curves."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from kermack.errors import Place
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.expressions import (
    COMPARISONS,
    Call,
    Expression,
    Formula,
    read_formula,
    walk,
)
from kermack.scenario.settings import dated_to_time

BUILT_IN = ("infections", "attack_rate", "peak", "peak_time")
# The functions that turn a curve into a number, and how many arguments each takes.
SUMMARIES = {
    **dict.fromkeys(("final", "peak", "peak_time", "sum", "first", "time_with"), 1),
    "at": 2,
}
CONDITIONS = (*COMPARISONS, "and", "or", "not")
_DATE = re.compile(r"""(['"]?)(?<![\w.])(\d{4}([-/])\d\d?\3\d\d?|\d\d?/\d\d?/\d{4})(?![\w.])\1""")
_COLUMN_ENDINGS = r"(_averted(_low|_high|_se)?|_chance)"
_TAKEN = re.compile(
    r"run|name|engine|(infections_averted|peak_averted|peak_delay)(_low|_high|_se)?"
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """As written: names are resolved when it is read off some runs."""

    name: str
    text: str
    tree: Expression
    label: str
    place: Place | None = None
    groups: tuple[int, ...] | None = None  # None: all. The plan fills in this and the next
    parameters: frozenset[str] = frozenset()  # those of its names that are parameters

    @cached_property
    def may_not_happen(self) -> bool:
        return any(isinstance(n, Call) and n.operator == "first" for n in walk(self.tree))


def read_outcomes(node: Node, calendar: Calendar) -> dict[str, Outcome]:
    found = {}
    for name, child in node.entries().items():
        fields = outcome_fields(child)
        formula = read_curve(fields["value"], calendar, SUMMARIES)
        label = fields["label"].text() if "label" in fields else name
        found[name] = Outcome(name, fields["value"].text(), formula.tree, label, formula.place)
        _check_name(name, child, node.value)
        for part in (x for call in summaries_in(formula.tree) for x in call.arguments):
            for inner in summaries_in(part):
                raise fields["value"].error(
                    f"{inner.operator}() gives one number a run, so it cannot stand inside "
                    "another summary",
                    "combine summaries side by side, as in final(D) / peak(I)",
                )
    return found


def outcome_fields(node: Node) -> dict[str, Node]:
    if node.is_mapping:
        return node.fields(("value", "groups", "label"), required=["value"])
    return {"value": node}


def read_curve(node: Node, calendar: Calendar, functions: Mapping[str, int] = {}) -> Formula:
    """An expression in which dates are times; left alone, they would be subtractions."""

    def as_time(date: re.Match[str]) -> str:
        return f"({dated_to_time(node.holding(date[2]), calendar).value!r})"

    dated = node.holding(_DATE.sub(as_time, node.value)) if node.is_text else node
    return read_formula(dated, functions)


def summaries_in(tree: Expression) -> Iterator[Call]:
    return (node for node in walk(tree) if isinstance(node, Call) and node.operator in SUMMARIES)


def _check_name(name: str, node: Node, others: Mapping[str, Node]) -> None:
    if name in BUILT_IN:
        raise node.error(f"{name!r} is a built-in outcome", "give yours another name")
    stem = re.sub(_COLUMN_ENDINGS + "$", "", name)
    if _TAKEN.fullmatch(name) or (stem != name and stem in others):
        raise node.error(f"tables have a column {name!r} already", "give the outcome another name")
