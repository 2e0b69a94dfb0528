"""Room for the people of a batch's runs, which grows as they need it."""

import numpy as np

from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.branches import maps_of, year_of
from kermack.engines.individual.roster import CROWDED, LIFE, NOBODY, SIZE, GroupIndex
from kermack.machine import usable_bytes, usable_cores
from kermack.plan.plan import NONE, Plan
from kermack.populations.campus.mixing import ages_of, evenly
from kermack.populations.population import Population
from kermack.scenario.settings import Settings

_BYTES_A_PERSON = 130
_MOST_PEOPLE = 2**31 - 1
_ALWAYS_FITS = 200e6
_SPARE = 64


def is_open(plan: Plan) -> bool:
    """Whether the roster must follow people, and so be made anew for each run."""
    return bool(
        plan.population.strata
        or plan.regroupings
        or has_turnover(plan)
        or any(transition.source == NONE for transition in plan.transitions)
        or any(not plan.inside[placement.compartment] for placement in plan.placements)
    )


def linked_compartments(plan: Plan) -> np.ndarray:
    """Where people have partners: in the population, or outside it with contacts to make."""
    linked = np.append(plan.inside, False)
    linked[[by for contact in plan.contacts for by, _ in contact.sources]] = True
    linked[[each.source for each in plan.transitions if each.contact != NONE]] = True
    return linked


def has_turnover(plan: Plan) -> bool:
    """Whether those who have partners come, go, or change the group that they mix by."""
    if not plan.population.partnerships:
        return False
    ends = [(t.source, branch.target) for t in plan.transitions for branch in t.branches]
    ends += [(source, target) for move in plan.moves for source, target, _ in move.ends]
    linked, homes = linked_compartments(plan), plan.group_count // plan.population.shape[0]
    maps = (each.entries for each in maps_of(plan))
    moves_home = any(((entries.row - entries.col) % homes).any() for entries in maps)
    return moves_home or any(linked[source] != linked[target] for source, target in ends)


class Seating:
    """`population` lists its people, and `founders` is their roster."""

    def __init__(self, loop: BatchLoop, population: Population, founders: GroupIndex) -> None:
        self.plan, self.settings, self.roster = loop.plan, loop.settings, founders
        self.size = size = int(founders.totals[SIZE])
        self.is_open = is_open(loop.plan)
        if not self.is_open:
            return
        lives, ages = np.zeros(size, LIFE), ages_of(population) if population.ageing else None
        if ages is not None:  # whole years are spread over the year
            lives["born"] = -year_of(self.plan) * (ages + evenly(size) * (ages % 1 == 0).all())
        self._first = founders.groups if len(founders.groups) else np.zeros(size, np.int32), lives
        counts, homes = loop.initial, self.plan.group_count // population.shape[0]
        seated = counts[:, ~self.plan.environment].sum(axis=1).reshape(len(counts), -1, homes)
        self._seats = seated.sum(axis=1).max(axis=0) * 5 // 4 + _SPARE
        earlier = [len(people["lives"]) for people in loop.earlier if people]
        self.size = max([int(counts.sum(axis=(1, 2)).max()), *earlier]) * 2 + _SPARE
        self._build()

    def _build(self) -> None:
        check_room(self.plan, self.settings, self.size)
        self.roster = GroupIndex(
            offsets=np.append(0, np.cumsum(self._seats)),
            sizes=np.zeros(len(self._seats), np.int64),
            members=np.empty(self._seats.sum(), np.int32),
            groups=np.empty(self.size, np.int32),
            totals=np.array([0, NOBODY]),
            vacant=np.empty(len(self._seats), np.int32),
            lives=np.empty(self.size, LIFE),
        )

    def make_room(self) -> bool:
        """False if it was not the roster that was full."""
        crowded = self.roster.totals[CROWDED]
        if crowded == len(self.roster.sizes):
            self.size *= 2
        elif crowded >= 0:  # and any that are nearly full, or each would cost a run
            is_full = self.roster.sizes * 10 >= self._seats * 9
            self._seats = np.where(is_full, 3 * self._seats, self._seats)
        if crowded >= 0:
            self._build()
        return bool(crowded >= 0)

    def starting_with(self, people: KeptPeople | None) -> GroupIndex:
        if not self.is_open:
            return self.roster
        groups, lives = (people["groups"], people["lives"]) if people else self._first
        return self.roster._replace(first_groups=groups, first_lives=lives)

    def kept(self) -> KeptPeople:
        """A closed roster keeps enough too, since a later plan may open it."""
        size, roster = int(self.roster.totals[SIZE]), self.roster
        groups = roster.groups[:size] if len(roster.groups) else np.zeros(size, np.int32)
        if self.is_open:
            return {"groups": groups.copy(), "lives": roster.lives[:size].copy()}
        return {"groups": groups, "lives": np.zeros(size, LIFE)}


def check_room(plan: Plan, settings: Settings, people: float, more_bytes: int = 0) -> None:
    if people * (_BYTES_A_PERSON + more_bytes) < _ALWAYS_FITS:
        return
    workers = min(settings.runs, settings.workers or usable_cores())
    needed, free = people * (_BYTES_A_PERSON + more_bytes) * workers, usable_bytes()
    if people > _MOST_PEOPLE or needed > 0.8 * free:
        whom = "people and units of the environment" if plan.environment.any() else "people"
        raise plan.scenario.section("population").error(
            f"{settings.engine!r} needs {needed / 1e9:,.1f} GB to follow {people:,.0f} {whom}, "
            f"and {free / 1e9:,.1f} GB is free",
            "give a smaller `size` or fewer `workers`, or use the engine 'binomial'",
        )
