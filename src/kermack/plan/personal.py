"""Parameters that differ from person to person, written out in the terms that engines read."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.plan import Trait
from kermack.plan.terms import Age, Elapsed, Own, StayLength
from kermack.populations.campus.attributes import numbers_of
from kermack.populations.campus.mixing import ages_of
from kermack.populations.population import Population
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Formula, call
from kermack.scenario.parameters import Attribute, ByAge, Drawn, Profile
from kermack.scenario.scenario import Scenario
from kermack.scenario.walks import level_of

Resolve = Callable[[Formula, Mapping[str, Expression]], Expression]


def write_out(
    name: str, scenario: Scenario, population: Population, resolve: Resolve
) -> tuple[Expression, Trait]:
    """A personal parameter as a resolved expression, and what its leaves need."""
    node = level_of(scenario.parameter_nodes[name])
    match definition := scenario.definitions[name]:
        case ByAge():
            return _by_age(name, definition, node, population, resolve)
        case Attribute():
            return _attribute(name, definition, population, resolve)
        case Drawn(given):
            arguments = tuple(resolve(Formula(tree, given.place), {}) for tree in given.arguments)
            return Own(name), Trait(distribution=replace(given, arguments=arguments))
    assert isinstance(definition, Profile)
    inside = resolve(definition.formula, {"elapsed": Elapsed(name), "duration": StayLength(name)})
    during = tuple(map(scenario.model.compartments.index, definition.during))
    return call("where", call(">=", Elapsed(name), 0), inside, 0), Trait(during=during)


def _by_age(
    name: str, by_age: ByAge, node: Node, population: Population, resolve: Resolve
) -> tuple[Expression, Trait]:
    ages = ages_of(population) if population.people else population.ages
    if by_age.otherwise is None and (ages is None or np.isnan(ages).any()):
        raise node.error(
            f"{name!r} goes by age, but {'nobody has' if ages is None else 'some lack'} one",
            "give a roster with a full column `age` or groups that are age bands, "
            "or add `otherwise` beside `by_age`",
        )
    tree = resolve(by_age.otherwise or by_age.values[0], {})
    if ages is None:
        return tree, Trait()
    for bound, formula in zip(by_age.bounds, by_age.values, strict=True):
        tree = call("where", call(">=", Age(), bound), resolve(formula, {}), tree)
    return tree, Trait(age_bounds=by_age.bounds)


def _attribute(
    name: str, attribute: Attribute, population: Population, resolve: Resolve
) -> tuple[Expression, Trait]:
    people, own = population.people, Own(name)
    values = numbers_of(people, attribute.column)
    if attribute.otherwise:
        known = call("where", call("==", own, own), own, resolve(attribute.otherwise, {}))
        return known, Trait(column=values)
    for person in np.flatnonzero(np.isnan(values))[:1].tolist():
        label = person if people is None or people.labels is None else people.labels[person]
        raise ScenarioError(
            f"the person {str(label)!r} has no {attribute.column.text()}",
            "fill it in, or add `otherwise` beside `attribute`",
            attribute.column.place,
        )
    return own, Trait(column=values)
