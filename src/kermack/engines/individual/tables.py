"""The tables and the program of the engines whose rates go by group: `icm` and the networks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kermack.engines.individual.branches import destinations_of
from kermack.engines.individual.neighbourhood import (
    counted_by,
    neighbourhood_of,
    split_rate,
    sums_in,
)
from kermack.engines.individual.transitions import (
    ONE,
    first_leaves,
    first_quantities,
    in_order,
    routes_of,
    tag_of,
    transition_tables,
)
from kermack.engines.interpreter import new_registers
from kermack.engines.protocol import Batch
from kermack.engines.runtime.tables import (
    Interventions,
    InterventionTables,
    amount_of,
    expressions,
)
from kermack.engines.runtime.wording import factor_quantity
from kermack.jit.structs import Struct, row_type
from kermack.plan.neighbours import has_neighbours
from kermack.plan.plan import NONE, Plan, Quantity, Transition
from kermack.plan.program import compile_program
from kermack.plan.terms import Varies, varies
from kermack.scenario.expressions import Number

# A quantity that changes in a run. A bad value matters only while the compartment `guard` holds
# someone. One that `is_rate` is a factor of a hazard; a `loose` one follows time or the state.
VARYING = row_type(i8="quantity register is_rate guard loose")
# A route of transmission: a transition out of `source`, by someone in `by`, on a layer.
ROUTE = row_type(i8="by transition source layer rate weight factor participation varies tag")


class ModelRows(Struct):
    gone: int
    transitions: np.ndarray  # TRANSITION
    branches: np.ndarray  # BRANCH
    routes: np.ndarray  # ROUTE, in order of `by`


class GroupTables:
    """A plan's `model`, the `quantities` that it points to, and the program for those that vary."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.quantities, gone = plan, first_quantities(), len(plan.compartments)
        self._varying: list[tuple[int, bool, int]] = []
        transitions, branches = transition_tables(plan, self._add_own)
        self.layers = [
            [
                self._factor(factor_quantity(plan, layer, tree or Number(1)), NONE)
                for tree in (layer.factor, layer.participation)
            ]
            for layer in plan.layers
        ]
        routes = np.array([*self._routes(transitions)], ROUTE)
        self.model = ModelRows(gone, transitions, branches, routes)
        self.destinations = destinations_of(plan)
        intervening = expressions(plan, lambda amount: amount.tree)
        for move, amount in zip(plan.moves, intervening, strict=False):
            self._add(replace(amount_of(move), tree=amount), False, NONE)
        trees = [self.quantities[index].tree for index, _, _ in self._varying]
        has_scale = np.array([has_neighbours(each.rate) for each in in_order(plan)], bool)
        personal = [split_rate(plan, x)[1] for x in in_order(plan) if has_neighbours(x.rate)]
        leaves, scales = first_leaves(plan), np.full(len(has_scale), NONE)
        self.program = compile_program(
            plan, [*personal, *trees, *intervening], [*leaves, *sums_in(*personal)]
        )
        scales[has_scale] = self.program.outputs[: len(personal)]
        registers = self.program.outputs[len(personal) :].tolist()
        self.neighbourhood = neighbourhood_of(
            counted_by(plan, sums_in(*personal)),
            self.program,
            scales,
            transitions["source"],
            len(leaves),
            self.layers,
        )
        rows = [
            (index, register, is_rate, guard, varies(tree) != Varies.SWITCH)
            for (index, is_rate, guard), register, tree in zip(
                self._varying, registers, trees, strict=False
            )
        ]
        self.varying = np.array(rows, VARYING)
        self.interventions = InterventionTables(plan, self.program, registers[len(trees) :], 1)
        self.changes, self.intervening_changes = varies(*trees, *intervening), varies(*intervening)

    def open(self, batch: Batch) -> Interventions:
        return self.interventions.open(batch, new_registers(self.program), 1, 1)

    def _add_own(self, quantity: Quantity, given: Transition, is_rate: bool) -> int:
        if has_neighbours(quantity.tree):
            quantity = replace(quantity, tree=split_rate(self.plan, given)[0])
        return self._add(quantity, is_rate, given.source)

    def _add(self, quantity: Quantity, is_rate: bool, guard: int) -> int:
        if varies(quantity.tree):
            self._varying.append((len(self.quantities), is_rate, guard))
        self.quantities.append(quantity)
        return len(self.quantities) - 1

    def _factor(self, quantity: Quantity, guard: int) -> int:
        return ONE if quantity.tree == Number(1) else self._add(quantity, True, guard)

    def _routes(self, transitions: np.ndarray) -> Iterator[tuple[int, ...]]:
        plan, ordered = self.plan, in_order(self.plan)
        for by, index, weight in routes_of(plan):
            given, own = ordered[index], (transitions["first"][index], self._factor(weight, by))
            for layer, scaling in enumerate(self.layers):
                changes = bool(varies(*(self.quantities[k].tree for k in (*own, *scaling))))
                changes |= bool(plan.regroupings)  # with the group of the person at risk
                tag = tag_of(given.name, plan.compartments[given.source], plan.layers[layer].name)
                yield by, index, given.source, layer, *own, *scaling, changes, tag
