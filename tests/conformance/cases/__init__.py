"""The table. A new feature joins by an entry in one of these modules."""

from conformance.cases import (
    chance,
    contacts,
    counts,
    durations,
    links,
    moves,
    people,
    regrouping,
    switches,
    transitions,
)

_MODULES = (
    transitions,
    durations,
    contacts,
    switches,
    moves,
    people,
    chance,
    regrouping,
    links,
    counts,
)
CASES = {
    f"{module.__name__.rpartition('.')[2]}.{name}": case
    for module in _MODULES
    for name, case in module.CASES.items()
}
