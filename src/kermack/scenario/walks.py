"""Parameters that follow a random walk."""

from dataclasses import dataclass

from kermack.readers.nodes import Node
from kermack.scenario.expressions import Formula, Number, read_formula

_KEYS = ("walk", "sd", "every", "revert", "scale", "by")
_SCALES = ("log", "logit", "linear")


@dataclass(frozen=True)
class WrittenWalk:
    """How a parameter strays from its level, which is read as any other parameter is."""

    sd: Formula
    revert: Formula
    every: float
    scale: str
    by: Node | None


def is_walk(node: Node) -> bool:
    """A group may be called `walk` too, so the other keys must fit."""
    keys = node.entries().keys() if node.is_mapping else set()
    return "walk" in keys and ("sd" in keys or keys <= set(_KEYS))


def level_of(node: Node) -> Node:
    """A parameter without its walk, if it has one."""
    return node.fields(_KEYS, required=("walk", "sd"))["walk"] if is_walk(node) else node


def with_level(old: Node | None, new: Node) -> Node:
    """A new value for a parameter. One that walks goes on walking, from that level."""
    if old is None or not is_walk(old) or is_walk(new):
        return new
    return old.holding(old.entries() | {"walk": new})


def read_walk(node: Node) -> WrittenWalk:
    fields = node.fields(_KEYS, required=("walk", "sd"))
    if is_walk(fields["walk"]):
        raise fields["walk"].error(
            "a walk's level is a walk", "make that a parameter of its own, and name it here"
        )
    every = fields["every"].number() if "every" in fields else 1.0
    if not 0 < every < float("inf"):
        raise fields["every"].error(f"a walk moves every {every:g}", "give a time above 0")
    return WrittenWalk(
        read_formula(fields["sd"]),
        read_formula(fields["revert"]) if "revert" in fields else Formula(Number(0.0), node.place),
        every,
        fields["scale"].choice(_SCALES, "scale") if "scale" in fields else _SCALES[0],
        fields.get("by"),
    )
