"""The arrays for a batch's partnerships."""

import math
from typing import Any

import numpy as np

from kermack.engines.individual.batches import KeptPeople
from kermack.engines.individual.partnerships import state as at
from kermack.engines.individual.partnerships.forming import update_partnerships
from kermack.engines.individual.queue import new_queue
from kermack.engines.individual.roster import GroupIndex, roster_of
from kermack.engines.individual.run import Run
from kermack.engines.individual.seating import (
    Seating,
    check_room,
    has_turnover,
    linked_compartments,
)
from kermack.engines.individual.transitions import tag_of
from kermack.jit.memory import aligned_zeros
from kermack.jit.references import address_of

_SMALLEST_BLOCK = 32
_NEW_IN_A_SPAN = 0.5  # partners of a person, in the time for which links may be formed ahead
_SAMPLE = 2000  # people of each home, whose partners are counted


class Pairing:
    def __init__(self, seating: Seating, founders: GroupIndex, runs: int) -> None:
        plan, self.seating, self.span, self._width = seating.plan, seating, 0.0, 0
        self.is_used = bool(plan.population.partnerships)
        if not self.is_used and "no partners" not in plan.memo:  # which no kernel writes to
            plan.memo["no partners"] = self._partners(roster_of(0, None, 1), 0)
        self.partners: at.Partners = (
            self._partners(founders, runs) if self.is_used else plan.memo["no partners"]
        )

    def _partners(self, founders: GroupIndex, runs: int) -> at.Partners:
        plan = self.seating.plan
        population, size = plan.population, int(plan.population.sizes.sum())
        layers = [*population.layers] if (given := population.partnerships) else []
        homes = plan.group_count // population.shape[0] if given else 0
        kinds, tables = np.zeros(len(layers), at.KIND), np.zeros((2, len(layers), homes, homes))
        for name, kind in given.items():
            kinds[layers.index(name)] = kind.duration, tag_of(name), kind.limit
            tables[:, layers.index(name)] = kind.rates, kind.leads
        follows = has_turnover(plan)
        is_lazy = self.is_used and not (follows or kinds["limit"].any())
        blocks, block_of = _blocks(founders, homes, is_lazy)
        turnover = sum(x.mean_degree / x.duration for x in given.values())
        self.span = _NEW_IN_A_SPAN / turnover if is_lazy and turnover else 0.0
        most = (
            x.limit + 1 if x.limit else x.mean_degree + 7 * x.mean_degree**0.5 + 6
            for x in given.values()
        )
        # An odd number of cache lines, or the rows would crowd into a few of the cache's sets.
        self._width = 4 * (math.ceil(max(most, default=0) / 4) | 1)
        return at.Partners(
            kinds=kinds,
            rates=tables[0],
            leads=tables[1],
            linked=linked_compartments(plan),
            founders=size,
            follows=follows,
            block_of=block_of,
            blocks=blocks,
            **self._rows(len(layers)),
            now=np.zeros(1),
            sums=np.zeros((len(layers), 4)),
            measured=np.full((runs, len(layers), 4), np.nan),
            streams=new_queue(len(given) * math.comb(len(blocks) + 1, 2)),
            offers=np.zeros(at.AT_ONCE, at.OFFER),
            draws=np.zeros(2 * at.AT_ONCE),
            roster=founders,
            compartment=np.zeros(0, np.int16),
        )

    def _rows(self, layers: int) -> dict[str, Any]:
        seating, rows = self.seating, self.seating.size * layers
        if layers:
            each = self._width * layers * at.LINK.itemsize
            check_room(seating.plan, seating.settings, seating.size, each)
        links = aligned_zeros(rows * self._width, at.LINK).reshape(rows, self._width)
        return {"counts": np.zeros(rows, np.int32), "links": links, "is_full": np.zeros(1, bool)}

    def make_room(self) -> bool:
        """For as many people as are now seated. False if it was not a row that was full."""
        was_full = bool(self.partners.is_full[0])
        self._width += (self._width + 4) * was_full
        self.partners = self.partners._replace(**self._rows(len(self.partners.kinds)))
        return was_full

    def starting_with(
        self, people: KeptPeople | None, run: Run, roster: GroupIndex, compartment: np.ndarray
    ) -> at.Partners:
        if not self.is_used:
            return self.partners
        if people and people["links"].shape[1] > self._width:
            self._width = people["links"].shape[1]
            self.make_room()
        partners = self.partners._replace(roster=roster, compartment=compartment)
        if people:
            partners.counts[:] = 0
            for name in ("counts", "links", "now", "sums"):
                getattr(partners, name)[tuple(map(slice, people[name].shape))] = people[name]
            if len(partners.block_of):
                partners.blocks["is_watched"] = people["watched"]
            elif not people["watched"].all():
                raise self.seating.plan.scenario.section("interventions").error(
                    "these runs drew partnerships only where they were needed, and so people "
                    "cannot start to leave, or to change group",
                    "simulate from time 0, with a 'start' on the intervention",
                )
            else:
                partners.blocks["is_watched"] = True
        return partners._replace(address=address_of(update_partnerships, partners, run, 0, 0, 0.0))

    def kept(self, size: int) -> KeptPeople:
        own = self.partners
        counts = own.counts[: size * len(own.kinds)]
        arrays = {"counts": counts, "links": own.links[: len(counts), : counts.max(initial=0)]}
        arrays |= {"now": own.now, "sums": own.sums, "watched": own.blocks["is_watched"]}
        return {name: array.copy() for name, array in arrays.items() if self.is_used}

    @property
    def measured(self) -> np.ndarray | None:
        """For the Report."""
        return (
            self.partners.measured[:, self.partners.kinds["duration"] > 0] if self.is_used else None
        )


def _blocks(founders: GroupIndex, homes: int, is_lazy: bool) -> tuple[np.ndarray, np.ndarray]:
    """A block's people are about as many as the blocks, so a case costs the root of the size."""
    sizes = founders.sizes.reshape(-1, homes).sum(axis=0).tolist() if homes else []
    width = max(_SMALLEST_BLOCK, 2 * math.isqrt(sum(sizes))) if is_lazy else max([1, *sizes])
    rows = []
    for home, size in enumerate(sizes):
        sampled = min(size, -(-_SAMPLE // width) * width)
        for first in range(0, max(size, not is_lazy), width):
            weight = (size / sampled if sampled else 1) * (first < _SAMPLE)
            rows.append((weight, home, first, min(width, size - first), False))
    blocks, block_of = np.array(rows, at.BLOCK), np.zeros(0, np.int32)
    if is_lazy:
        block_of = np.repeat(np.arange(len(blocks), dtype=np.int32), blocks["size"])
        if len(founders.groups):
            block_of[np.argsort(founders.groups % homes, kind="stable")] = block_of.copy()
    return blocks, block_of
