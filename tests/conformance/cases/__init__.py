"""The table. A new feature joins by an entry in one of these modules."""

from conformance.cases import (
    chance,
    contacts,
    durations,
    moves,
    people,
    regrouping,
    switches,
    transitions,
)

CASES = {
    f"{module.__name__.rpartition('.')[2]}.{name}": case
    for module in (transitions, durations, contacts, switches, moves, people, chance, regrouping)
    for name, case in module.CASES.items()
}
