"""`neighbours(A)` in a rate: the summed weight of a person's links to people in `A`."""

from kermack.errors import ScenarioError, suggest
from kermack.plan.lowering import Lowering
from kermack.plan.terms import Neighbours
from kermack.scenario.expressions import Call, Expression, Formula, Name, as_text, walk


def with_neighbours(formula: Formula, lowering: Lowering) -> Formula:
    """With each call as its term."""

    def written(tree: Expression) -> Expression:
        if not isinstance(tree, Call):
            return tree
        if tree.operator == "neighbours":
            return _term(tree.arguments[0], formula, lowering)
        parts = tuple(map(written, tree.arguments))
        is_share = tree.operator == "/" and has_neighbours(parts[1])  # someone may have none
        return Call("per" if is_share else tree.operator, parts)

    return Formula(written(formula.tree), formula.place)


def has_neighbours(tree: Expression | None) -> bool:
    return tree is not None and any(isinstance(node, Neighbours) for node in walk(tree))


def _term(counted: Expression, formula: Formula, lowering: Lowering) -> Neighbours:
    model, people = lowering.scenario.model, lowering.population.people
    if not (people and people.links):
        raise ScenarioError(
            "neighbours() counts along links, and this population has none",
            "give it a 'network', or use `by` for contacts at random",
            formula.place,
        )
    found, known = set[str](), [x for x in model.compartments if x not in model.environment]
    for part in walk(counted):
        if isinstance(part, Name) and part.name in (*known, "N"):
            found |= set(known) - set(model.outside) if part.name == "N" else {part.name}
        elif not (isinstance(part, Call) and part.operator == "+"):
            raise ScenarioError(
                f"neighbours() takes N, or a sum of people's compartments, not {as_text(part)!r}",
                suggest(as_text(part), known),
                formula.place,
            )
    return Neighbours(tuple(name in found for name in model.compartments))
