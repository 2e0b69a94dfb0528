"""The keys of interventions that act on individuals."""

from kermack.readers.nodes import Node

_TEST = ("sensitivity", "specificity", "turnaround", "capacity", "detects", "compliance")
_STAY = ("days", "leakage", "cleaning", "compliance")
# Each action's keys. A bare value, as in `testing: 7`, stands for the first.
_KEYS = {
    "imports": ("flow", "rate", "from"),
    "screening": _TEST,
    "testing": ("every", "weekdays", "shares", "attendance", *_TEST),
    "reporting": ("probability", "symptomatic", *_TEST),
    "laboratory": ("capacity",),
    "tracing": (
        *("probability", "delay", "window", "layers", "compliance"),
        *("clairvoyant", "probability_if_susceptible"),
    ),
    "isolation": (*_STAY, "until_recovered", "in_hospital"),
    "quarantine": (*_STAY, "trigger", "exempt"),
    "masks": ("efficacy", "protection", "layers", "compliance"),
    "distancing": ("factor", "layers", "compliance"),
    "platoons": (),
    "bathrooms": ("size",),
}
_ONE_OF = {
    "imports": ("flow", "rate"),
    "laboratory": ("capacity",),
    "distancing": ("factor",),
    "bathrooms": ("size",),
}

# Action keys that only the `agents` engine honours.
MEASURES = tuple(_KEYS)
# Keys that may stand beside an action to aim it at some people; any of them makes it a measure.
TARGETING_KEYS = ("who",)


def read_measure(action: str, node: Node) -> dict[str, Node]:
    """A measure's settings, with their keys checked. `true` takes every default."""
    keys = _KEYS[action]
    if node.value is False:
        raise node.error(f"`{action}: false` cannot undo a measure", "remove the intervention")
    if node.is_mapping:
        fields = node.fields(keys)
    elif node.value is None or node.value is True:
        fields = {}
    elif keys and keys != _TEST and not node.is_list:
        fields = {keys[0]: node}
    else:
        raise node.expected("true, or a mapping of settings" if keys else "true")
    needed = _ONE_OF.get(action, ())
    if needed and len(fields.keys() & needed) != 1:
        wanted = " or ".join(map(repr, needed))
        raise node.error(f"{action!r} needs {wanted}", "give one" if needed[1:] else "add it")
    if "every" in fields and "weekdays" in fields:
        raise fields["every"].error("'every' does not go with 'weekdays'", "keep one")
    if "shares" in fields and "weekdays" not in fields:
        raise fields["shares"].error("'shares' has no 'weekdays' to share out", "add them")
    return fields
