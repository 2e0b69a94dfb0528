"""The tables and the program of the engines whose rates go by group: `icm` and the networks."""

from dataclasses import replace

import numpy as np

from kermack.engines.individual.transitions import (
    ONE,
    first_quantities,
    in_order,
    tag_of,
    transition_tables,
)
from kermack.engines.runtime.tables import InterventionTables, amount_of, expressions, switch_leaves
from kermack.engines.runtime.wording import KEEP_SOUND
from kermack.errors import Place
from kermack.jit.structs import Struct, row_type
from kermack.plan.plan import NONE, Plan, Quantity
from kermack.plan.program import compile_program
from kermack.plan.terms import Count, Size, Time, Varies, varies
from kermack.scenario.expressions import Expression

# A quantity that changes in a run. A bad value matters only while the compartment `guard` holds
# someone. One that `is_rate` is a factor of a hazard; a `loose` one follows time or the state.
VARYING = row_type(i8="quantity register is_rate guard loose")
# A route of transmission: a transition out of `source`, by someone in `by`, on a layer.
ROUTE = row_type(i8="by transition source layer rate weight factor participation varies tag")


class ModelRows(Struct):
    gone: int
    inside: np.ndarray  # bool by compartment
    transitions: np.ndarray  # TRANSITION
    branches: np.ndarray  # BRANCH
    routes: np.ndarray  # ROUTE, in order of `by`


class GroupTables:
    """A plan's `model`, the `quantities` that it points to, and the program for those that vary.

    The program's first registers are the time, the runtime's switches, N and the counts.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.quantities, gone = plan, first_quantities(), len(plan.compartments)
        self._varying: list[tuple[int, bool, int]] = []
        transitions, branches = transition_tables(
            plan, lambda quantity, given, is_rate: self._add(quantity, is_rate, given.source)
        )
        self.layers = [
            tuple(
                self._factor(tree, f"the factor on the layer {layer.name!r}", None)
                for tree in (layer.factor, layer.participation)
            )
            for layer in plan.layers
        ]
        routes = np.array(sorted(self._routes(transitions)), ROUTE)
        self.model = ModelRows(gone, plan.inside, transitions, branches, routes)
        intervening = expressions(plan, lambda amount: amount.tree)
        for move, amount in zip(plan.moves, intervening, strict=False):
            self._add(replace(amount_of(move), tree=amount), False, NONE)
        trees = [self.quantities[index].tree for index, _, _ in self._varying]
        leaves = [Time(), *switch_leaves(plan), Size(), *map(Count, range(gone))]
        self.program = compile_program(plan, [*trees, *intervening], leaves)
        registers = self.program.outputs.tolist()
        rows = [
            (index, register, is_rate, guard, varies(tree) != Varies.SWITCH)
            for (index, is_rate, guard), register, tree in zip(
                self._varying, registers, trees, strict=False
            )
        ]
        self.varying = np.array(rows, VARYING)
        self.interventions = InterventionTables(plan, registers[len(trees) :], active=1)
        self.changes, self.intervening_changes = varies(*trees, *intervening), varies(*intervening)

    def _add(self, quantity: Quantity, is_rate: bool, guard: int) -> int:
        if varies(quantity.tree):
            self._varying.append((len(self.quantities), is_rate, guard))
        self.quantities.append(quantity)
        return len(self.quantities) - 1

    def _factor(
        self, tree: Expression | None, what: str, place: Place | None, guard: int = NONE
    ) -> int:
        if tree is None:
            return ONE
        return self._add(Quantity(tree, what, place, remedy=KEEP_SOUND), True, guard)

    def _routes(self, transitions: np.ndarray) -> list[tuple[int, ...]]:
        plan, routes = self.plan, []
        for index, given in enumerate(in_order(plan)):
            for by, tree in () if given.contact == NONE else plan.contacts[given.contact].sources:
                what = f"the weight of {plan.compartments[by]!r} in {given.name!r}"
                own = int(transitions["first"][index]), self._factor(tree, what, given.place, by)
                for layer, scaling in enumerate(self.layers):
                    factors = (*own, *scaling)
                    changes = bool(varies(*(self.quantities[k].tree for k in factors)))
                    tag = tag_of(
                        given.name, plan.compartments[given.source], plan.layers[layer].name
                    )
                    routes.append((by, index, given.source, layer, *factors, changes, tag))
        return routes
