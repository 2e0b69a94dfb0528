"""What an engine's fixed steps make of a case's stay in a compartment.

Each stay is replaced by constant rates that give the same mean length and the same chance of each
exit, so the next-generation matrix of the stepped model is built as in continuous time.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from kermack.plan.plan import NONE
from kermack.reproduction.sojourn import Sojourn

Exits = Sequence[tuple[int, Any]]  # targets, each with a rate or chance [row or 1, group or 1]

_NEARLY_ONE = 1 - 1e-15
_TINY = 1e-150
_LOST = NONE - 1  # a target that is no compartment, by an exit that is no departure


class Scheme(Enum):
    STAGES = auto()  # each hidden stage holds people for at least one step
    DAYS = auto()  # so does a rate; a duration is rounded at random, which keeps its mean
    PHASES = auto()  # as DAYS, but a rate acts before a new case's first contacts


@dataclass(frozen=True)
class Steps:
    scheme: Scheme
    dt: float
    is_linear: bool  # a rate's chance in a step is rate × dt

    def hazard(self, rate: Any) -> Any:
        """The constant hazard that takes someone within a step as often as `rate` does."""
        if not self.is_linear:
            return rate
        return -np.log1p(-np.minimum(rate * self.dt, _NEARLY_ONE)) / self.dt


@dataclass(frozen=True, eq=False)
class Stay:
    """The exits from one compartment."""

    rates: Exits
    exponentials: Exits = ()  # exponential durations, as one over their means
    sojourn: Sojourn | None = None  # any other duration

    def in_continuous_time(self, stop: Any) -> Exits:
        """Constant rates that end it as its exits do, in competition with the hazard `stop`."""
        exits = [*self.rates, *self.exponentials]
        if self.sojourn is None:
            return exits
        pace = self.sojourn.pace(np.asarray(total_of(exits) + stop))
        return exits + _scaled(self.sojourn.branches, pace)

    def in_steps(self, steps: Steps, stop: Any) -> Exits:
        """The same, for a stay that lasts a whole number of steps."""
        dt, stop = steps.dt, np.maximum(stop, _TINY)
        hazards, at_entry = self._hazards(steps)
        total = np.maximum(total_of(hazards), _TINY)
        decay = np.asarray((total + stop) * dt)
        # `turns` is the expected number of steps that begin before the stay ends or is stopped.
        turns, finished = 1 / -np.expm1(-decay), 0.0
        if self.sojourn:
            values, weights = self.sojourn.atoms
            whole, part = np.divmod(values / dt, 1)
            cut_short = -np.expm1(-decay[..., None] * whole) * (1 - part)
            cut_short = cut_short - np.expm1(-decay[..., None] * (whole + 1)) * part
            cut_short = (weights * cut_short).sum(axis=-1)
            turns, finished = turns * cut_short, 1 - cut_short
        # An exponential duration that is rounded at random may come to no steps at all.
        early = np.maximum(total_of(at_entry) * dt, _TINY)
        lasts = -np.expm1(-early) / early
        taken = lasts * turns * np.exp(-stop * dt) * -np.expm1(-total * dt)
        chances = [
            *_scaled(at_entry, (1 - lasts) * dt / early),
            *_scaled(hazards, taken / total),
            *_scaled(self.sojourn.branches if self.sojourn else (), lasts * finished),
        ]
        return _scaled(chances, stop / (lasts * turns * -np.expm1(-stop * dt)))

    def _hazards(self, steps: Steps) -> tuple[Exits, Exits]:
        """Constant hazards that compete within a step, and those that also act on entry."""
        if steps.scheme is Scheme.DAYS and self.exponentials:
            return ([*self.rates, *self.exponentials],) * 2
        rates, dt = self.rates, steps.dt
        if steps.scheme is Scheme.PHASES:  # transitions, then durations, then departures
            onward, departures = _split(rates)
            ending, left = np.maximum(total_of(self.exponentials) * dt, _TINY), _spared(onward, dt)
            ends = _scaled(self.exponentials, left * -np.expm1(-ending) / ending)
            rates = [*onward, *ends, *_scaled(departures, left * np.exp(-ending))]
        total = np.maximum(total_of(rates), _TINY)
        return _scaled(rates, steps.hazard(total) / total), self.exponentials


def through_stages(stages: Sequence[tuple[Exits, Any]], steps: Steps) -> Stay:
    """A chain of stages, each with its exits and its rate of advancing, as one plain stay."""
    chances: list[tuple[int, Any]] = []
    reached: Any = 1.0
    length: Any = 0.0
    for exits, advance in stages:
        total = np.maximum(total_of(exits) + advance, _TINY)
        mean = 1 / total if steps.is_linear else steps.dt / -np.expm1(-total * steps.dt)
        chances += _scaled(exits, reached / total)
        length, reached = length + reached * mean, reached * advance / total
    return Stay(_scaled(chances, 1 / length))


def after_departures(exits: Exits, stays: Mapping[int, Stay], dt: float) -> Exits:
    """Under PHASES, those who enter a compartment may depart from it within the same step."""
    found = []
    for target, rate in exits:
        kept = _spared(_split(stays[target].rates)[1], dt) if target in stays else 1.0
        found += [(target, rate * kept), (_LOST, rate * (1 - kept))]
    return found


def with_departures(stay: Stay, stays: Mapping[int, Stay], dt: float) -> Stay:
    return with_exits(stay, lambda exits: after_departures(exits, stays, dt))


def first_acts(entry: int, stays: Mapping[int, Stay], dt: float) -> Exits:
    """Under PHASES, where someone infected by an act is when the next step opens."""
    onward = _split(stays[entry].rates)[0]
    return after_departures([(entry, _spared(onward, dt)), *_scaled(onward, dt)], stays, dt)


def with_exits(stay: Stay, change: Callable[[Exits], Exits]) -> Stay:
    """The stay with `change` applied to each of its lists of exits."""
    sojourn = stay.sojourn and replace(stay.sojourn, branches=change(stay.sojourn.branches))
    return Stay(change(stay.rates), change(stay.exponentials), sojourn)


def total_of(exits: Exits) -> Any:
    return sum((rate for _, rate in exits), 0.0)


def _scaled(exits: Exits, factor: Any) -> list[tuple[int, Any]]:
    return [(target, rate * factor) for target, rate in exits]


def _split(exits: Exits) -> tuple[Exits, Exits]:
    """Those into a compartment, and the departures."""
    return [x for x in exits if x[0] != NONE], [x for x in exits if x[0] == NONE]


def _spared(exits: Exits, dt: float) -> Any:
    return np.maximum(1 - total_of(exits) * dt, 0)
