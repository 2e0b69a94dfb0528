"""The next-generation matrix of a population in groups, and its spectral radius."""

from collections.abc import Callable, Collection, Iterable
from functools import cached_property

import numpy as np

from kermack.plan.plan import NONE, Plan
from kermack.reproduction.conditions import Conditions, NotDefined
from kermack.reproduction.linearise import Linearisation, Spread
from kermack.reproduction.movement import MovingPassage
from kermack.reproduction.progression import Passage, Values, add
from kermack.reproduction.spectrum import (
    INFINITE,
    MOST_DENSE,
    agreed_ratio,
    dominant,
    dominant_of_map,
    radii,
)

AnyPassage = Passage | MovingPassage
NO_INFECTION = "no transition lets cases cause more cases"


def reservoirs(plan: Plan) -> set[int]:
    """Compartments outside N that nobody moves into or out of from elsewhere, such as water."""
    found = set(np.flatnonzero(plan.require_infected() & ~plan.inside).tolist())
    steps = {(t.source, b.target) for t in plan.transitions for b in t.branches}
    while fed := {to for source, to in steps if to in found and source not in {*found, NONE}}:
        found -= fed
    return found


class Generations:
    """The next-generation operator.

    Vectors are [..., row, entry * group]: new cases by where their infection begins. Shedding into
    a reservoir belongs to the case that sheds, and is no generation of its own. With `strain`, only
    infections that begin in those compartments count.
    """

    def __init__(self, conditions: Conditions, strain: Collection[int] | None = None) -> None:
        self.conditions = conditions
        self.linear = Linearisation(conditions)
        spreads, self.shedding = self.linear.spreads, []
        spreads = [spread for spread in spreads if strain is None or spread.entry in strain]
        if any(spread.source == NONE for spread in spreads):
            pools = reservoirs(conditions.plan)
            self.shedding = [s for s in spreads if s.entry in pools and s.case not in pools]
        self.infections = [spread for spread in spreads if spread not in self.shedding]
        if not self.infections:
            raise NotDefined(NO_INFECTION)
        self.entries = sorted({spread.entry for spread in self.infections})
        self.groups = conditions.plan.group_count
        self.size = len(self.entries) * self.groups
        self.rows = max(len(conditions.inputs), len(conditions.counts))
        self.vector: np.ndarray | None = None  # the last eigenvector found, as the next start

    def unpack(self, vectors: np.ndarray) -> Values:
        groups = self.groups
        return {e: vectors[..., k * groups : (k + 1) * groups] for k, e in enumerate(self.entries)}

    def time_spent(self, entrants: Values, passage: AnyPassage) -> Values:
        time = passage.time_spent(entrants)
        if self.shedding:
            for pool, stay in passage.time_spent(self.caused(self.shedding, time)).items():
                add(time, pool, stay)
        return time

    def caused(self, spreads: Iterable[Spread], time: Values) -> Values:
        entrants: Values = {}
        for spread in spreads:
            if spread.case in time:
                add(entrants, spread.entry, self.linear.spread(spread, time[spread.case]))
        return entrants

    def _map(self, passage: AnyPassage, spared: float) -> Callable[[np.ndarray], np.ndarray]:
        shares = [1 - spared * self.takes_people(spread) for spread in self.infections]

        def apply(vectors: np.ndarray) -> np.ndarray:
            time = self.time_spent(self.unpack(vectors), passage)
            image = np.zeros((*vectors.shape[:-2], self.rows, self.size))
            parts = self.unpack(image)
            for spread, share in zip(self.infections, shares, strict=True):
                if spread.case in time and share:
                    parts[spread.entry] += share * self.linear.spread(spread, time[spread.case])
            return image

        return apply

    def takes_people(self, spread: Spread) -> bool:
        return spread.source != NONE and bool(self.conditions.plan.inside[spread.source])

    @cached_property
    def passage(self) -> AnyPassage:
        return self.linear.progression.passage()

    def matrices(self) -> np.ndarray:
        """The next-generation matrices [row, i, j]: cases of kind i from one of kind j."""
        with np.errstate(all="ignore"):
            return self._map(self.passage, 0.0)(np.eye(self.size)[:, None]).transpose(1, 2, 0)

    def number(self, discount: float = 0.0, spared: float = 0.0) -> np.ndarray:
        """The reproduction number of each row; NaN where a rate is bad or the discount diverges.

        Later infections count less at the rate `discount`, and the share `spared` of the
        susceptible people cannot be infected.
        """
        passage = self.linear.progression.passage(discount) if discount else self.passage
        with np.errstate(all="ignore"):
            found = self._radii(self._map(passage, spared))
        for pivot in passage.pivots.values():
            found = np.where(np.atleast_2d(pivot > 0).all(axis=-1), found, np.nan)
        return np.where(found > INFINITE, np.inf, found)

    def numbers_by_place(self) -> np.ndarray:
        """The reproduction numbers [row, place] of places that infect only their own people."""
        by_place = self.conditions.plan.population.by_place
        kinds = np.hstack([by_place + k * self.groups for k in range(len(self.entries))])
        places, size = kinds.shape
        cases = np.zeros((size, 1, self.size))
        cases[np.arange(size), 0, kinds] = 1
        with np.errstate(all="ignore"):
            caused = self._map(self.passage, 0.0)(cases)[..., kinds].transpose(1, 2, 3, 0)
        return radii(caused.reshape(-1, size, size)).reshape(self.rows, places)

    def _radii(self, apply: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if self.size > MOST_DENSE:
            assert self.rows == 1, "large models are solved a row at a time"
            sizes = np.tile(np.maximum(self.conditions.sizes[0], 1), len(self.entries))
            start = sizes if self.vector is None else self.vector + 1e-12 * self.vector.max()
            radius, self.vector = dominant_of_map(lambda x: apply(x[None])[0], start, sizes**0.5)
            return np.array([radius])
        if self.rows > 16 and self.size > 1:
            # Rows often differ by a factor alone, and then they share the first's eigenvector.
            vector = dominant(Generations(row_of(self.conditions, slice(1))).matrices()[0])[1]
            shared = agreed_ratio(apply(vector[None]), vector)
            if not np.isnan(shared).any():
                return shared
        return radii(apply(np.eye(self.size)[:, None]).transpose(1, 2, 0))


def row_of(conditions: Conditions, rows: slice) -> Conditions:
    def take(values: np.ndarray) -> np.ndarray:
        return values if len(values) == 1 else values[rows]

    time, active = conditions.time, conditions.active
    return Conditions(
        conditions.inputs.take(rows),
        take(conditions.counts),
        take(time) if isinstance(time, np.ndarray) else time,
        None if active is None else take(active),
        conditions.steps,
    )


def reproduction_numbers(conditions: Conditions) -> np.ndarray:
    """The reproduction number of each row, in batches of bounded memory."""
    rows = max(len(conditions.inputs), len(conditions.counts))
    first = Generations(conditions if rows == 1 else row_of(conditions, slice(1)))
    if rows == 1:
        return first.number()
    step = 1 if first.size > MOST_DENSE else max(1, 2**20 // first.size**2)
    found, vector = [], None
    for start in range(0, rows, step):
        batch = Generations(row_of(conditions, slice(start, start + step)))
        batch.vector = vector
        found.append(batch.number())
        vector = batch.vector
    return np.concatenate(found)
