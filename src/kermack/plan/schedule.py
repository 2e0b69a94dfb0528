"""Interventions as switches, layer scalings and moves."""

from functools import reduce

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.groups import group_mask
from kermack.plan.lowering import Lowering
from kermack.plan.plan import Layer, Measure, Move, Switch
from kermack.plan.terms import Active, Targeted, Time
from kermack.plan.transitions import Records
from kermack.populations.population import TRAVEL_LAYER
from kermack.readers.nodes import Node
from kermack.scenario.expressions import (
    COMPARISONS,
    Call,
    Expression,
    Formula,
    Name,
    Number,
    call,
    names_in,
    walk,
)
from kermack.scenario.interventions import Intervention

_NEVER = Number(np.inf)


class Schedule:
    """Made before any transition is resolved, since it registers the changes to parameters."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering = lowering
        self.layer_names = tuple(lowering.population.layers)
        written = lowering.scenario.interventions
        for intervention in written:
            self._check(intervention)
        # One that changes nothing gets no switch, so it cannot even move an ODE solver's steps.
        self.kept = [intervention for intervention in written if not self._is_idle(intervention)]
        for switch, change in enumerate(self.kept):
            if change.action == "parameter" and change.amount_key and change.amount:
                mask = Targeted(switch) if change.is_personal else self._mask(change)
                lowering.changes.setdefault(change.fields["parameter"].text(), []).append(
                    (change.amount_key, switch, change.amount, mask)
                )

    def _check(self, intervention: Intervention) -> None:
        lowering, fields = self.lowering, intervention.fields
        if intervention.action == "parameter":
            name = fields["parameter"].choice(lowering.definitions, "parameter")
            if lowering.solved and name in lowering.r0_parameters():
                raise fields["parameter"].error(
                    f"{name!r} sets R0 before interventions, so changing it later has no effect",
                    f"apply a factor to {lowering.solved[0]!r} instead",
                )
        elif intervention.action == "layer":
            self._layers_named(intervention)
        self._tiers(intervention)
        start, end = self._window(intervention)
        for moment, key in ((start, "start"), (end, "end")):
            if key in fields:
                lowering.require(
                    Number(1), moment, f"the {key} is {{}}", "give a finite time", fields[key].place
                )
        # Fitted times may cross; the intervention is then never in force.
        if "end" in fields and lowering.is_settled(call("-", end, start)):
            begins = lowering.value(start).item()
            cause = f"the intervention's end ({{}}) is before its start ({begins:g})"
            lowering.require(call(">=", end, start), end, cause, "swap them", fields["end"].place)
        if intervention.amount_key == "factor" and intervention.amount:
            user, formula = "the intervention's factor", intervention.amount
            lowering.check_names(names_in(formula.tree), formula.place, user)
            if names_in(formula.tree) <= lowering.constants.keys():
                lowering.at_least_zero(formula, user)

    def _window(self, intervention: Intervention) -> tuple[Expression, Expression]:
        start, end = (
            formula and self.lowering.constant(formula, f"the intervention's {key}", scalar=True)
            for key, formula in (("start", intervention.start), ("end", intervention.end))
        )
        return start or (_NEVER if intervention.when else Number(0)), end or _NEVER

    def _is_idle(self, intervention: Intervention) -> bool:
        if intervention.is_personal or intervention.action == "move" or not intervention.amount:
            return False
        lowering = self.lowering
        changed = [
            i.fields["parameter"].text()
            for i in lowering.scenario.interventions
            if i.action == "parameter"
        ]
        neutral: Expression = Number(1)
        if intervention.amount_key == "value":
            if len(changed) > 1:
                return False
            neutral = Name(changed[0])
        elif changed and names_in(intervention.amount.tree):
            return False
        return not intervention.when and not self._differ(intervention.amount.tree, neutral)

    def _layers_named(self, intervention: Intervention) -> list[str]:
        travel = (TRAVEL_LAYER,) if self.lowering.population.places else ()
        known = (*self.layer_names, *travel, "all")
        names = [node.choice(known, "layer") for node in intervention.fields["layer"].one_or_more()]
        return [*self.layer_names, *names] if "all" in names else names

    def _tiers(self, intervention: Intervention) -> tuple[np.ndarray, ...]:
        population = self.lowering.population
        if "groups" not in intervention.fields:
            return (np.arange(len(population.groups)),)
        tiers, taken = [], np.zeros(len(population.groups), dtype=bool)
        for tier in intervention.fields["groups"].one_or_more():
            before = taken.copy()
            for name in tier.one_or_more():
                taken[population.select(name)] = True
            tiers.append(np.flatnonzero(taken & ~before))
        if not taken.any():
            raise intervention.fields["groups"].error(
                "no group is named", "name some, or remove the key"
            )
        return tuple(tier for tier in tiers if len(tier))

    def _mask(self, intervention: Intervention) -> Expression | None:
        if "groups" not in intervention.fields:
            return None
        return group_mask(self.lowering.population, np.concatenate(self._tiers(intervention)))

    def switches(self) -> tuple[Switch, ...]:
        return tuple(
            Switch(*self._window(i), self._condition(i.when), self._condition(i.lift), i.node.place)
            for i in self.kept
        )

    def without_idle(
        self, switches: tuple[Switch, ...], moves: tuple[Move, ...], rates: list[Expression | None]
    ) -> tuple[Switch, ...]:
        """The switches, with those that nothing would notice set never to turn on."""
        lowering = self.lowering
        trees = [
            *rates,
            *(m.amount for m in moves),
            *(c for s in switches for c in (s.when, s.lift)),
        ]
        noticed = {n.switch for tree in trees if tree for n in walk(tree) if isinstance(n, Active)}
        for move in moves:
            amount = self.kept[move.switch].amount
            assert amount
            if self._differ(lowering.resolve(amount, "the move"), Number(0)):
                noticed.add(move.switch)
        once = {move.switch for move in moves if move.kind != "flow"}
        return tuple(
            switch
            if index in noticed
            and (index in once or switch.when or self._differ(switch.start, switch.end))
            else Switch(_NEVER, _NEVER, None, None, switch.place)
            for index, switch in enumerate(switches)
        )

    def _differ(self, left: Expression, right: Expression) -> bool:
        """False only if the two are sure to be equal in every run."""
        same = call("==", left, right)
        return not (self.lowering.is_settled(same) and self.lowering.value(same).all())

    def _condition(self, formula: Formula | None) -> Expression | None:
        if formula is None:
            return None
        tree = self.lowering.resolve(formula, "the condition", totals=True)
        if not (isinstance(tree, Call) and tree.operator in (*COMPARISONS, "and", "or", "not")):
            raise ScenarioError(
                "this is a value, not a condition", "compare it, as in I > 100", formula.place
            )
        for part in walk(tree):
            if isinstance(part, Call) and part.operator == "==" and Time() in part.arguments:
                raise ScenarioError(
                    "a run can step over the instant at which this holds",
                    "write t >= ..., or use 'start'",
                    formula.place,
                )
        self.lowering.check_scalar(tree, formula.place, "the condition")
        return self.lowering.lower(tree)

    def layer(self, name: str) -> Layer:
        lowering, factors, participations = self.lowering, [], []
        for switch, cut in enumerate(self.kept):
            if cut.action == "layer" and not cut.is_personal and name in self._layers_named(cut):
                assert cut.amount
                factor = lowering.resolve(cut.amount, "the layer's factor", state=False)
                if (mask := self._mask(cut)) is None:
                    lowering.check_scalar(
                        factor, cut.amount.place, "without 'groups', the layer's factor"
                    )
                    factors.append(call("where", Active(switch), factor, 1))
                else:
                    participations.append(
                        call("where", Active(switch), call("where", mask, factor, 1), 1)
                    )
        products = (
            lowering.lower(reduce(lambda a, b: call("*", a, b), terms)) if terms else None
            for terms in (factors, participations)
        )
        return Layer(name, *products)

    def moves(self, records: Records) -> tuple[Move, ...]:
        return tuple(
            self._move(switch, intervention, records)
            for switch, intervention in enumerate(self.kept)
            if intervention.action == "move"
        )

    def _move(self, switch: int, intervention: Intervention, records: Records) -> Move:
        lowering, fields, kind = self.lowering, intervention.fields, intervention.amount_key
        assert kind
        assert intervention.amount
        compartments = lowering.scenario.model.compartments
        ends = fields["move"].fields(("from", "to"), required=("from", "to"))
        source, target = (
            compartments.index(ends[key].choice(compartments, "compartment"))
            for key in ("from", "to")
        )
        if source == target:
            raise fields["move"].error("the move starts and ends in one compartment", "change one")
        user, place = f"the move's {kind}", intervention.amount.place
        if kind == "fraction":
            amount = lowering.share(intervention.amount, user)
        elif kind == "count":
            amount = lowering.at_least_zero(intervention.amount, user, scalar=True)
        else:
            amount = lowering.resolve(intervention.amount, user, state=False)
            lowering.check_scalar(amount, place, user)
            lowering.require_at_least_zero(amount, user, place)
        choose = "random"
        if "choose" in fields:
            choose = fields["choose"].choice(("random", "degree", "acquaintance"), "choice")
        name = f"move_{compartments[source]}_to_{compartments[target]}"
        record = records.index(
            self._flow_name(fields["name"]) if "name" in fields else name, source, target
        )
        return Move(
            switch,
            source,
            target,
            kind,
            lowering.lower(amount),
            self._tiers(intervention),
            choose,
            record,
            intervention.node.place,
        )

    def _flow_name(self, node: Node) -> str:
        model = self.lowering.scenario.model
        if node.text() in (
            *model.compartments,
            *self.lowering.definitions,
            *(t.name for t in model.transitions),
        ):
            raise node.error(f"the name {node.text()!r} is taken", "give the move another")
        return node.text()

    def measures(self) -> tuple[Measure, ...]:
        return tuple(Measure(switch, i) for switch, i in enumerate(self.kept) if i.is_personal)
