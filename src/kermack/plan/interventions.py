"""Interventions as switches, layer scalings and moves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kermack.plan.conditions import lower_condition
from kermack.plan.groups import group_mask
from kermack.plan.lowering import Lowering
from kermack.plan.moves import lower_move, with_entry_move
from kermack.plan.plan import Layer, Measure, Move, Switch, Transition
from kermack.plan.terms import Active, Slot, Targeted, Varies, added, multiplied, varies
from kermack.plan.transitions import Records
from kermack.populations.campus.attributes import chosen_by
from kermack.populations.population import TRAVEL_LAYER
from kermack.scenario.expressions import (
    Call,
    Expression,
    Name,
    Number,
    call,
    names_in,
)
from kermack.scenario.interventions import Intervention

_NEVER = Number(np.inf)


class InterventionLowering:
    """Made before any transition is resolved, since it registers the changes to parameters."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering = lowering
        self.layer_names = tuple(lowering.population.layers)
        written = lowering.scenario.interventions
        for intervention in written:
            self._check(intervention)
        # One that is sure to change nothing is left out, so that the rates stay as they were.
        self._changed = [i.fields["parameter"].text() for i in written if i.action == "parameter"]
        self._positions = [k for k, each in enumerate(written) if not self._is_idle(each)]
        self.kept = [written[position] for position in self._positions]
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
        if intervention.length:
            length, remedy = self._length(intervention), "give a finite time above 0"
            cause = "the intervention lasts for {}"
            lowering.require(call(">", length, 0), length, cause, remedy, fields["for"].place)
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
        start = start or (_NEVER if intervention.when else Number(0))
        if intervention.length and not intervention.when:
            end = call("+", start, self._length(intervention))
        return start, end or _NEVER

    def _length(self, intervention: Intervention) -> Expression:
        assert intervention.length
        return self.lowering.constant(intervention.length, "the intervention's 'for'", scalar=True)

    def _is_idle(self, intervention: Intervention) -> bool:
        if intervention.is_personal or intervention.action == "move" or not intervention.amount:
            return False
        changed = self._changed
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

    def switches(self, records: Records) -> tuple[Switch, ...]:
        """Call it once `records` has all the transitions and moves."""
        lowering, found = self.lowering, []
        for given, position in zip(self.kept, self._positions, strict=True):
            when, lift = (
                lower_condition(x, lowering, records) if x else None
                for x in (given.when, given.lift)
            )
            length = lowering.lower(self._length(given)) if when and given.length else None
            assert length is None or isinstance(length, Slot)
            found.append(
                Switch(*self._window(given), when, lift, given.node.place, position, length)
            )
        return tuple(found)

    def without_idle(
        self, switches: tuple[Switch, ...], moves: tuple[Move, ...], rates: list[Expression | None]
    ) -> tuple[Switch, ...]:
        """The switches, each set never to turn on in the runs where nothing would notice it.

        There it must not even move a solver's steps, or paired runs would differ.
        """
        if not switches:
            return switches
        slots = list(self.lowering.slots)
        conditions = [tree for switch in switches for tree in (switch.when, switch.lift)]
        signs: list[list[Expression]] = [[Number(1)] * given.is_personal for given in self.kept]
        for index, sign in _signs([*rates, *conditions, *(move.amount for move in moves)], slots):
            signs[index].append(sign)
        for move in moves:
            amount = slots[move.amount.index] if type(move.amount) is Slot else Number(1)
            signs[move.switch].append(call("!=", amount, 0))
        once = {move.switch for move in moves if move.kind != "flow"}
        for index, (switch, given) in enumerate(zip(switches, self.kept, strict=True)):
            lasts = not (index in once or given.is_personal or switch.when)
            if lasts and not self._differ(switch.start, switch.end):
                signs[index] = []
        return tuple(map(self._only_if_any, switches, signs))

    def _only_if_any(self, switch: Switch, signs: list[Expression]) -> Switch:
        signs = [sign for sign in dict.fromkeys(signs) if self._differ(sign, Number(0))]
        if not signs:
            return replace(switch, start=_NEVER, end=_NEVER, when=None, lift=None, length=None)
        if any(map(self.lowering.is_settled, signs)):
            return switch
        matters = call("total", added(signs))
        if switch.when:
            return replace(switch, when=call("and", self.lowering.lower(matters), switch.when))
        start, end = (call("where", matters, time, _NEVER) for time in (switch.start, switch.end))
        return replace(switch, start=start, end=end)

    def _differ(self, left: Expression, right: Expression) -> bool:
        """False only if the two are sure to be equal in every run."""
        same = call("==", left, right)
        return not (self.lowering.is_settled(same) and self.lowering.value(same).all())

    def layer(self, name: str) -> Layer:
        lowering, factors, participations = self.lowering, [], []
        for switch, cut in enumerate(self.kept):
            if cut.action == "layer" and not cut.is_personal and name in self._layers_named(cut):
                assert cut.amount
                factor = lowering.resolve(cut.amount, "the layer's factor", state=False)
                if (mask := self._mask(cut)) is None:
                    if Varies.PERSON in varies(factor):
                        raise cut.node.error(
                            f"the factor on the layer {name!r} differs from person to person",
                            "give it one value, and aim it with `who`",
                        )
                    lowering.check_scalar(
                        factor, cut.amount.place, "without 'groups', the layer's factor"
                    )
                    factors.append(call("where", Active(switch), factor, 1))
                else:
                    participations.append(
                        call("where", Active(switch), call("where", mask, factor, 1), 1)
                    )
        products = (
            lowering.lower(multiplied(terms)) if terms else None
            for terms in (factors, participations)
        )
        return Layer(name, *products)

    def moves(self, records: Records) -> tuple[Move, ...]:
        return tuple(
            lower_move(given, switch, self._tiers(given), self.lowering, records)
            for switch, given in enumerate(self.kept)
            if given.action == "move" and "entering" not in given.fields
        )

    def with_entry_moves(self, transitions: list[Transition], records: Records) -> list[Transition]:
        for switch, given in enumerate(self.kept):
            if "entering" in given.fields:
                tiers, lowering = self._tiers(given), self.lowering
                transitions = with_entry_move(transitions, given, switch, tiers, lowering, records)
        return transitions

    def measures(self) -> list[Measure]:
        """The interventions on individuals, with whom they are aimed at."""
        population, aimed = self.lowering.population, []
        for switch, given in enumerate(self.kept):
            if not given.is_personal:
                continue
            groups = group_mask(population, np.concatenate(self._tiers(given))).values > 0
            people = None
            if who := given.fields.get("who"):
                people = chosen_by(population.people, who)
                assert population.people
                people &= groups[0 if population.people.group is None else population.people.group]
                if not people.any():
                    raise who.error("nobody in these groups meets these conditions", "loosen them")
            aimed.append(Measure(given.action, switch, groups, people, given))
        return aimed


def _signs(
    trees: list[Expression | None], slots: list[Expression]
) -> Iterator[tuple[int, Expression]]:
    """For each use of a switch, a constant that is 0 wherever the switch makes no difference."""
    waiting = list({id(tree): tree for tree in trees}.values())
    while waiting:
        match waiting.pop():
            case Call("where", (Active(switch) | Call("*", (Active(switch), Slot())), on, off)) if (
                type(on) is Slot and type(off) is Slot
            ):
                yield switch, call("!=", slots[on.index], slots[off.index])
            case Call(_, arguments):
                waiting += arguments
            case Active(switch):
                yield switch, Number(1)
