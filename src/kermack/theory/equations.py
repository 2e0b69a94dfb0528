"""A model's differential equations, for reading."""

from collections import Counter
from typing import Any

import sympy

from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Channel, Plan
from kermack.plan.terms import Slot
from kermack.reproduction.conditions import NotDefined
from kermack.scenario.expressions import Call as Operation
from kermack.scenario.expressions import Formula, names_in, walk
from kermack.scenario.model import WrittenTransition
from kermack.theory.symbols import ARITHMETIC, as_written, exact, with_decimals


def state_names(plan: Plan) -> list[str]:
    """Compartments' names, numbered where they have hidden stages."""
    names, seen = [], Counter[int]()
    widths = Counter(plan.states.tolist())
    taken = {*plan.compartments, *plan.scenario.definitions}
    for compartment in plan.states.tolist():
        seen[compartment] += 1
        name = plan.compartments[compartment]
        if widths[compartment] > 1:
            name += f"_{seen[compartment]}"
            while name in taken:
                name += "_"
        names.append(name)
    return names


def equations(inputs: Inputs) -> dict[str, Any]:
    """Each state's rate of change, in each group, in the names that the model uses."""
    plan = inputs.plan
    if plan.transitions and not plan.channels:
        raise NotDefined("the scenario treats people one by one")
    model = plan.scenario.model
    if any(t.into or t.is_move for t in plan.transitions) or any(t.into for t in model.transitions):
        raise NotDefined("people change group, which the equations of one group cannot show")
    if any(t.among for t in model.transitions) or model.environment:
        raise NotDefined("`among` and the environment make the equations differ between groups")
    names = state_names(plan)
    written = {transition.name: transition for transition in plan.scenario.model.transitions}
    terms: list[list[Any]] = [[] for _ in names]
    done: set[tuple[int, int]] = set()
    for channel in plan.channels:
        transition = written[plan.transitions[channel.transition].name]
        people = 1 if channel.source == NONE else sympy.Symbol(names[channel.source])
        if transition.duration:
            flow = _stage_rate(channel, inputs) * people
            leaving = flow
        else:
            leaving = _whole_flow(transition, people, channel, plan)
            target = (
                None if channel.target == NONE else plan.compartments[plan.states[channel.target]]
            )
            flow = leaving * _shown(transition.targets[target])
        if channel.target != NONE:
            terms[channel.target].append(flow)
        key = channel.transition, channel.source
        if channel.source != NONE and (transition.duration or key not in done):
            done.add(key)
            terms[channel.source].append(-leaving)
    return {n: with_decimals(sympy.Add(*each)) for n, each in zip(names, terms, strict=True)}


def _shown(formula: Formula | None) -> Any:
    return 1 if formula is None else as_written(formula.tree, lambda leaf: sympy.Symbol(leaf.name))


def _whole_flow(transition: WrittenTransition, people: Any, channel: Channel, plan: Plan) -> Any:
    if transition.flow:
        shared = not channel.is_flow  # over the stages of its source
        whole = sympy.Symbol(transition.sources[0]) if shared else None
        return _shown(transition.flow) * (people / whole if shared else 1)
    flow = _shown(transition.rate) * people
    if not transition.by:
        return flow
    met = sum(_shown(weight) * sympy.Symbol(name) for name, weight in transition.by.items())
    population = plan.population
    if plan.group_count > 1:
        return flow * sympy.Function("contacts")(met)
    contacts = exact(float(sum(matrix.item() for matrix in population.layers.values())))
    return sympy.Mul(flow, contacts, met, 1 if population.density else 1 / sympy.Symbol("N"))


def _stage_rate(channel: Channel, inputs: Inputs) -> Any:
    """In names where the stages are exact, and as a number where they are matched."""
    plan = inputs.plan

    def leaf(node: Any) -> Any:
        if isinstance(node, Slot):
            tree = plan.slots[node.index]
            plain = all(n.operator in ARITHMETIC for n in walk(tree) if isinstance(n, Operation))
            values = inputs.slots[0, node.index]
            if (plain and names_in(tree)) or (values != values[0]).any():
                return as_written(tree, leaf)
            return exact(float(f"{values[0]:.10g}"))
        if hasattr(node, "compartment"):
            return sympy.Symbol(plan.compartments[node.compartment])
        shown = {"Size": "N", "Time": "t"}.get(type(node).__name__, type(node).__name__.lower())
        return sympy.Symbol(getattr(node, "name", shown))

    return as_written(channel.rate, leaf)
