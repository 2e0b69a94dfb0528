"""The infected subsystem, linearised into transmission (F) and progression (V)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from kermack.plan.infected import reach
from kermack.plan.maps import GroupMap
from kermack.plan.neighbours import has_neighbours
from kermack.plan.plan import NONE, Plan, Transition
from kermack.plan.terms import Slot
from kermack.reproduction.conditions import ONE, Conditions, NotDefined
from kermack.reproduction.jacobian import Maps, slopes, without_cases
from kermack.reproduction.mixing import Mixing
from kermack.reproduction.movement import Exit, MovingProgression
from kermack.reproduction.progression import Progression
from kermack.reproduction.sojourn import Sojourn
from kermack.reproduction.steps import (
    Exits,
    Scheme,
    Stay,
    Steps,
    after_departures,
    first_acts,
    through_stages,
    with_departures,
)


@dataclass(frozen=True, eq=False)
class Spread:
    """One term of the transmission matrix F.

    New entrants to `entry` a unit of time are `scale` times what reaches a group of `weight` times
    the people in `case`. They reach it by contact, from within the group, or from all groups.
    """

    case: int
    entry: int
    source: int  # whence the entrants come; NONE if they arrive
    scale: np.ndarray
    weight: np.ndarray
    route: Literal["contact", "own", "all"]
    maps: Maps = ()  # as a Slope's
    into: GroupMap | None = None  # the groups that the entrants then go to


class Linearisation:
    """The transmission terms and the progression of cases under given conditions.

    Where the conditions hold cases, a user's own rate is shared out over those cases.
    """

    def __init__(self, conditions: Conditions) -> None:
        plan = conditions.plan
        require_shared_rates(plan)
        self.conditions = conditions
        self.infected = {c for c, ill in enumerate(plan.require_infected().tolist()) if ill}
        with np.errstate(all="ignore"):
            spreads = [
                spread
                for transition in plan.transitions
                if transition.source not in self.infected
                for spread in self._spreads(transition)
            ]
            moves = {(b.target, t.source) for t in plan.transitions for b in t.branches}
            backwards = {move for move in moves if self.infected.issuperset(move)}
            cases = reach({spread.case for spread in spreads}, backwards)
            self.spreads = [spread for spread in spreads if spread.entry in cases]
            stays, steps = {case: self._stay(case) for case in sorted(cases)}, conditions.steps
            self.progression: Progression | MovingProgression
            if any(t.into and t.source in stays for t in plan.transitions):
                self.progression = MovingProgression(plan, stays, self._exits(stays), steps)
            else:
                self.progression = self._in_steps(stays, steps) if steps else Progression(stays)

    @cached_property
    def mixing(self) -> Mixing:
        return Mixing(self.conditions)

    def spread(self, spread: Spread, people: np.ndarray) -> np.ndarray:
        """The entrants a unit of time that these people [..., row, group] bring."""
        for scale, by in spread.maps:
            people = by(scale * people)
        entrants = spread.scale * self._carry(spread, spread.weight * people, False)
        return spread.into(entrants) if spread.into else np.asarray(entrants)

    def spread_back(self, spread: Spread, worth: np.ndarray) -> np.ndarray:
        """The transpose of `spread`, applied to a value for each entrant."""
        worth = spread.into.transposed(worth) if spread.into else worth
        worth = spread.weight * self._carry(spread, spread.scale * worth, True)
        for scale, by in reversed(spread.maps):
            worth = scale * by.transposed(worth)
        return np.asarray(worth)

    def _carry(self, spread: Spread, values: np.ndarray, back: bool) -> np.ndarray:
        if spread.route == "contact":
            return self.mixing.reached(values) if back else self.mixing.contacts(values)
        return values if spread.route == "own" else values.sum(axis=-1, keepdims=True)

    def contacts(self, transition: Transition) -> np.ndarray:
        """Each person's contacts with `by`; 1 for a transition that needs none."""
        if transition.contact == NONE:
            return ONE
        now = self.conditions
        sources = now.plan.contacts[transition.contact].sources
        people: Any = sum(now.value(weight) * now.counts[..., c, :] for c, weight in sources)
        return self.mixing.contacts(people)

    def _spreads(self, transition: Transition) -> Iterator[Spread]:
        now, source = self.conditions, transition.source
        branches = [branch for branch in transition.branches if branch.target in self.infected]
        if transition.rate is None or not branches:
            return
        people = ONE if source == NONE else now.counts[..., source, :]
        people = people > 0 if transition.is_flow else people
        by = () if transition.contact == NONE else now.plan.contacts[transition.contact].sources
        if any(case in self.infected for case, _ in by):
            scale = people * now.value(transition.rate)
            found = [
                Spread(case, NONE, source, scale, now.value(weight), "contact")
                for case, weight in by
                if case in self.infected
            ]
        else:
            people = people * self.contacts(transition)
            found = [replace(s, scale=s.scale * people) for s in self._hand_written(transition)]
        for branch in branches:
            chance = now.value(branch.probability)
            for s in found:
                scale = s.scale if branch.probability is None else s.scale * chance
                if s.route == "contact" and not np.isfinite(scale).all():
                    scale = np.where(people > 0, scale, 0)  # a bad rate harms no empty compartment
                yield replace(s, entry=branch.target, scale=scale, into=transition.into)

    def _hand_written(self, transition: Transition) -> list[Spread]:
        now, rate = self.conditions, transition.rate
        if rate is None or isinstance(rate, Slot):
            return []
        found = []
        for case, scale, weight, maps in slopes(rate, now):
            scale = np.where(np.isnan(scale) & (now.sizes == 0), 0, np.maximum(scale, 0))
            route: Any = "own" if weight is None else "all"
            weight = ONE if weight is None else np.maximum(weight, 0)
            found.append(Spread(case, NONE, transition.source, scale, weight, route, maps))
        linear: Any = sum(self.spread(s, now.counts[..., s.case, :]) for s in found)
        if np.any(linear > 0):
            caused = np.maximum(now.value(rate) - without_cases(rate, now), 0)
            ratio = np.where(linear > 1e-9 * now.value(rate), caused / linear, 1)
            ratio = np.where(caused > 0, ratio, 1)
            found = [replace(s, scale=s.scale * ratio) for s in found]
        return found

    def _stay(self, case: int) -> Stay:
        now, sojourn = self.conditions, None
        rates: list[tuple[int, Any]] = []
        exponentials: list[tuple[int, Any]] = []
        flows = {each.name for each in now.plan.scenario.model.transitions if each.flow}
        for transition in (t for t in now.plan.transitions if t.source == case):
            if transition.name in flows and not transition.is_flow:
                raise NotDefined(f"strata share the flow of {transition.name!r}; give it a rate")
            branches = [(b.target, now.value(b.probability)) for b in transition.branches]
            if duration := transition.duration:
                mean = now.value(duration.mean_and_variance()[0])
                arguments = tuple(map(now.value, duration.arguments))
                sojourn = Sojourn(duration.kind, arguments, mean, branches)
            else:
                hazard = self._hazard(transition)
                own = exponentials if transition.is_duration else rates
                own.extend((to, hazard * chance) for to, chance in branches)
        return Stay(rates, exponentials, sojourn)

    def _exits(self, stays: dict[int, Stay]) -> list[Exit]:
        """The ways out of each hidden stage, which a case keeps as it changes group."""
        plan, exits = self.conditions.plan, []
        for each in plan.channels:
            if each.source != NONE and plan.states[each.source] in stays:
                own = replace(
                    plan.transitions[each.transition], rate=each.rate, is_flow=each.is_flow
                )
                exits.append(Exit(each.source, each.target, self._hazard(own), each.into))
        return exits

    def _stages(self, case: int, stay: Stay) -> list[tuple[Exits, Any]]:
        """Each hidden stage's exits, and its rate of advancing to the next."""
        now, plan = self.conditions, self.conditions.plan
        stages: list[tuple[Exits, Any]] = []
        for state in range(*plan.first_states[case : case + 2]):
            exits: list[tuple[int, Any]] = [*stay.rates, *stay.exponentials]
            advance: Any = 0.0
            for channel in plan.channels:
                if channel.source != state or not plan.transitions[channel.transition].duration:
                    continue
                if channel.record == NONE:
                    advance = now.value(channel.rate)
                else:
                    target = NONE if channel.target == NONE else int(plan.states[channel.target])
                    exits.append((target, now.value(channel.rate)))
            stages.append((exits, advance))
        return stages

    def _in_steps(self, stays: dict[int, Stay], steps: Steps) -> Progression:
        if steps.scheme is Scheme.STAGES:
            staged = {c: through_stages(self._stages(c, stay), steps) for c, stay in stays.items()}
            return Progression(staged)
        if steps.scheme is Scheme.PHASES:
            self.spreads = [
                replace(spread, entry=entry, scale=spread.scale * share)
                for spread in self.spreads
                for entry, share in (
                    first_acts(spread.entry, stays, steps.dt)
                    if spread.route == "contact"
                    else after_departures([(spread.entry, 1.0)], stays, steps.dt)
                )
                if entry in stays
            ]
            stays = {case: with_departures(stay, stays, steps.dt) for case, stay in stays.items()}
        return Progression(stays, steps)

    def _hazard(self, transition: Transition) -> np.ndarray:
        now, rate = self.conditions, transition.rate
        assert rate is not None
        if not transition.is_flow:
            hazard = now.value(rate) * self.contacts(transition)
            if isinstance(rate, Slot):
                return hazard
            # Cases can reach a group that is empty now only if something joins it to others.
            is_reached = bool(now.plan.couplings) & np.isfinite(hazard)
            return np.where((now.sizes > 0) | is_reached, hazard, 1)
        found = slopes(rate, now)
        own = [s for s in found if s.compartment == transition.source and s.weight is None]
        own = [slope for slope in own if not slope.maps]
        if len(own) < len(found) or (without_cases(rate, now) > 0).any():
            raise NotDefined(
                f"the flow of {transition.name!r} is not in proportion to the cases that it takes, "
                "so the first of them have no typical stay"
            )
        people = now.counts[..., transition.source, :]
        return np.where(people > 1e-9, now.value(rate) / people, own[0].scale if own else 0.0)


def require_shared_rates(plan: Plan) -> None:
    for name in plan.personal:
        raise NotDefined(f"{name!r} differs from person to person")
    for transition in plan.transitions:
        if has_neighbours(transition.rate):
            raise NotDefined(f"{transition.name!r} goes by a person's neighbours together")
    require_infected(plan)


def require_infected(plan: Plan) -> np.ndarray:
    if plan.infected is None:
        raise NotDefined(
            "it is not clear which compartments are infected; list them in model.infected"
        )
    return plan.infected
