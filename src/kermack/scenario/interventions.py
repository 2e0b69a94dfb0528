"""The `interventions` section: one action each, and when it is in force."""

from collections.abc import Mapping
from dataclasses import dataclass

from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.expressions import Formula, read_formula
from kermack.scenario.measures import MEASURES, TARGETING_KEYS
from kermack.scenario.settings import dated_to_time

_AMOUNTS = {
    "parameter": ("factor", "value"),
    "layer": ("factor",),
    "move": ("fraction", "count", "flow"),
}
_OF_MOVES = ("choose", "entering", "trigger", "rings")
_TIMING = ("start", "end", "when", "lift")
_SHARED = ("name", "groups", "for", *_TIMING, *TARGETING_KEYS)


@dataclass(frozen=True)
class Intervention:
    action: str  # parameter, layer, move, or one of MEASURES
    amount_key: str | None  # factor, value, fraction, count or flow; None for MEASURES
    amount: Formula | None
    start: Formula | None
    end: Formula | None
    when: Formula | None
    lift: Formula | None
    fields: Mapping[str, Node]
    node: Node
    length: Formula | None = None  # `for`

    @property
    def is_personal(self) -> bool:
        return self.action in MEASURES or any(
            key in self.fields for key in (*TARGETING_KEYS, "trigger")
        )


def read_interventions(node: Node, calendar: Calendar) -> tuple[Intervention, ...]:
    return tuple(_read_intervention(item, calendar) for item in node.items())


def _read_intervention(node: Node, calendar: Calendar) -> Intervention:
    known = (*_AMOUNTS, *MEASURES)
    node.fields({*known, *_SHARED, *_OF_MOVES}.union(*_AMOUNTS.values()))
    actions = [key for key in node.entries() if key in known]
    if len(actions) != 1:
        has = " and ".join(map(repr, actions)) or "no action"
        raise node.error(f"the intervention has {has}", f"give exactly one of {', '.join(known)}")
    action = actions[0]
    amounts = _AMOUNTS.get(action, ())
    allowed = (action, *amounts, *_SHARED, *(_OF_MOVES if action == "move" else ()))
    fields = node.fields(allowed, required=[action] if amounts else [])
    fields.setdefault(action, node.value[action])
    fields = _of_ring(fields, node) if fields.keys() & {"trigger", "rings"} else fields
    given = [key for key in amounts if key in fields]
    if amounts and len(given) != 1:
        has = " and ".join(map(repr, given)) or "no amount"
        raise node.error(
            f"the {action} intervention has {has}", f"give one of: {', '.join(amounts)}"
        )
    for key in ("count", "flow", "choose", *TARGETING_KEYS) if "entering" in fields else ():
        if key in fields:
            cause = f"'entering' takes a share of those who enter a band, and so no {key!r}"
            raise fields[key].error(cause, "give a 'fraction', and aim it with 'groups'")
    _check_timing(fields, once=action == "move" and not fields.keys() & {"flow", "entering"})
    start, end, when, lift = (
        read_formula(dated_to_time(fields[key], calendar)) if key in fields else None
        for key in _TIMING
    )
    amount = read_formula(fields[given[0]]) if given else None
    length = read_formula(fields["for"]) if "for" in fields else None
    return Intervention(
        action, given[0] if given else None, amount, start, end, when, lift, fields, node, length
    )


def _of_ring(fields: dict[str, Node], node: Node) -> dict[str, Node]:
    """A move of the traced is a flow, by default without a limit. Its `fraction` accept it."""
    if "trigger" not in fields:
        raise fields["rings"].error("rings form round the traced", "add `trigger: tracing`")
    fields["trigger"].choice(("tracing",), "trigger")
    for key in fields.keys() & {"count", "entering", "choose"}:
        raise fields[key].error(f"a move of the traced takes no {key!r}", "limit it with a 'flow'")
    renamed = {"acceptance" if key == "fraction" else key: x for key, x in fields.items()}
    return {"flow": node.holding(1e15), **renamed}


def _check_timing(fields: Mapping[str, Node], once: bool) -> None:
    if "when" in fields and ("start" in fields or "end" in fields):
        raise fields["when"].error(
            "'when' does not go with 'start' or 'end'",
            "put the time in the condition, as in: I > 100 and t >= 30",
        )
    if "lift" in fields and "when" not in fields:
        raise fields["lift"].error("'lift' has no 'when' to undo", "add 'when', or use 'end'")
    for key in fields.keys() & {"end", "lift"} if "for" in fields else ():
        raise fields["for"].error(f"'for' and {key!r} both say when it ends", "keep one of the two")
    if once and "for" in fields and "when" not in fields:
        raise fields["for"].error(
            "this move happens once, so it does not last", "remove 'for', or give a 'flow'"
        )
    if once and "end" in fields:
        raise fields["end"].error(
            "this move happens once, so it has no end", "remove 'end', or give a 'flow'"
        )
