"""From a scenario's `population` to its arrays."""

from dataclasses import replace

from kermack.populations.groups import GROUP_KEYS, build_groups
from kermack.populations.places import PLACE_KEYS, build_places
from kermack.populations.population import Population
from kermack.populations.strata import STRATA_KEYS, with_ageing, with_strata
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar

_CAMPUS_KEYS = ("people", "campus")
_KEYS = (*GROUP_KEYS, *PLACE_KEYS, *STRATA_KEYS, *_CAMPUS_KEYS, "mixing", "network", "town")


def build_population(node: Node, calendar: Calendar) -> Population:
    if node.value is not None and not node.is_mapping:
        raise node.expected("a mapping such as {size: 1000}")
    population, entries = _unstratified(node, calendar), node.entries()
    if "ageing" in entries and entries["ageing"].value is not None:
        population = with_ageing(population, entries["ageing"])
    if "strata" in entries and entries["strata"].entries():
        population = with_strata(population, entries["strata"])
    return population


def _unstratified(node: Node, calendar: Calendar) -> Population:
    entries = node.entries()
    if "town" in entries and entries["town"].value is not None:
        from kermack.populations.towns.build import build_town

        return build_town(node, calendar)
    if any(key in entries and entries[key].value is not None for key in _CAMPUS_KEYS):
        from kermack.populations.campus.build import build_campus

        return build_campus(node, calendar)
    fields = node.fields(_KEYS)
    mixing = fields.get("mixing")
    density = bool(mixing and mixing.choice(("frequency", "density"), "mixing") == "density")
    if "network" in fields:
        from kermack.populations.networks.build import build_network  # imports Numba

        if mixing and density:
            raise mixing.error(
                "density-dependent mixing has no meaning on a network", "remove `mixing`"
            )
        for key in PLACE_KEYS:
            if key in fields:
                raise fields[key].error(f"a network cannot have `{key}`", "keep one of the two")
        return build_network(fields, calendar)
    for key in PLACE_KEYS:
        if key in fields and "places" not in fields:
            raise fields[key].error(f"`{key}` needs places", "add `places: {name: size, ...}`")
    population = (build_places if "places" in fields else build_groups)(node, fields, density)
    if "country" in fields and "contacts" not in fields:  # the bundled contacts are a day's
        layers = {name: calendar.days_per_unit * daily for name, daily in population.layers.items()}
        population = replace(population, layers=layers)
    return population
