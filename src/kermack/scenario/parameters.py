"""The `parameters` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kermack.readers.nodes import Node
from kermack.scenario.distributions import Distribution, read_distribution
from kermack.scenario.expressions import Formula, read_formula
from kermack.scenario.model import Model, check_name
from kermack.scenario.walks import level_of


@dataclass(frozen=True)
class ByGroup:
    """A list or mapping of values; the population says what its labels mean."""

    node: Node


@dataclass(frozen=True)
class OverTime:
    """A series in a table."""

    node: Node


@dataclass(frozen=True)
class ForR0:
    target: Formula


@dataclass(frozen=True)
class ByAge:
    """Personal: `values[k]` from the age `bounds[k]` up to the next bound."""

    bounds: tuple[float, ...]
    values: tuple[Formula, ...]
    otherwise: Formula | None = None  # where the age is unknown


@dataclass(frozen=True)
class Drawn:
    """Personal: drawn once for each person."""

    distribution: Distribution


@dataclass(frozen=True)
class Attribute:
    """Personal: a column of the roster."""

    column: Node
    otherwise: Formula | None = None  # where the cell is empty


@dataclass(frozen=True)
class Profile:
    """Personal: changes over an unbroken stay in the compartments `during`.

    Its formula may use `elapsed`, the time since the stay began, and `duration`, its whole length.
    """

    formula: Formula
    during: tuple[str, ...]


PersonalParameter = ByAge | Drawn | Attribute | Profile
Parameter = Formula | ByGroup | OverTime | ForR0 | PersonalParameter


def part_name(name: str, label: str) -> str:
    """The name of a parameter's value in one place or group, such as `r[north]`."""
    return f"{name}[{label}]"


def whole_name(name: str) -> str:
    """The parameter itself, also from the name of a part."""
    return name.partition("[")[0]


def label_of(part: str) -> str:
    return part.partition("[")[2][:-1]


def joined_parts(values: Mapping[str, float]) -> dict[str, Any]:
    """Values by name as the `parameters` section takes them, with parts in mappings."""
    joined: dict[str, Any] = {}
    for name, value in values.items():
        if name == whole_name(name):
            joined[name] = value
        else:
            joined.setdefault(whole_name(name), {})[label_of(name)] = value
    return joined


def read_parameters(nodes: dict[str, Node], model: Model) -> dict[str, Parameter]:
    taken = dict.fromkeys(model.compartments, "compartment")
    taken |= {transition.name: "transition" for transition in model.transitions}
    parameters = {}
    for name, node in nodes.items():
        parameters[check_name(name, node, "parameter")] = _read_parameter(level_of(node), model)
        if name in taken:
            raise node.error(f"{name!r} names a {taken[name]} and a parameter", "rename one")
    return parameters


def _read_parameter(node: Node, model: Model) -> Parameter:
    if node.is_list:
        return ByGroup(node)
    if not node.is_mapping:
        return read_formula(node)
    keys = node.entries()
    if "file" in keys:
        return OverTime(node)
    if "dist" in keys:
        return Drawn(read_distribution(node))
    if "for_r0" in keys:
        return ForR0(read_formula(node.fields(["for_r0"], required=["for_r0"])["for_r0"]))
    for key, kind in (("by_age", _read_by_age), ("attribute", Attribute)):
        if key in keys:
            fields = node.fields((key, "otherwise"), required=[key])
            otherwise = read_formula(fields["otherwise"]) if "otherwise" in fields else None
            return kind(fields[key], otherwise)
    if "profile" in keys:
        fields = node.fields(("profile", "during"), required=("profile", "during"))
        during = (
            n.choice(model.compartments, "compartment") for n in fields["during"].one_or_more()
        )
        return Profile(read_formula(fields["profile"]), tuple(during))
    return ByGroup(node)


def _read_by_age(node: Node, otherwise: Formula | None) -> ByAge:
    bands = {}
    for label, child in node.entries().items():
        if not label.isdecimal():
            raise child.error(
                f"{label!r} is no age", "key each band by its lowest age: {0: a, 65: b}"
            )
        bands[float(label)] = read_formula(child)
    if 0 not in bands:
        raise node.error(
            "no age band starts at 0", "key each band by its lowest age: {0: a, 65: b}"
        )
    bounds = tuple(sorted(bands))
    return ByAge(bounds, tuple(bands[bound] for bound in bounds), otherwise)
