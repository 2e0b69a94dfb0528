"""The particles' pasts as a tree without dead branches."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.inference.filtering.resampling import descended

_BETWEEN_PRUNINGS = 32


@dataclass(eq=False)
class _Generation:
    arrays: Mapping[str, np.ndarray]  # each [row, time, ..., column]
    parents: np.ndarray  # [row of the next generation, block]: sorted rows of this one


class Ancestry:
    """`blocks` gives, for each array, the block of each of its columns."""

    def __init__(self, blocks: Mapping[str, np.ndarray]) -> None:
        self.own = np.arange(max(each.max() for each in blocks.values()) + 1)
        self.blocks, self.generations = blocks, list[_Generation]()

    def add(self, arrays: Mapping[str, np.ndarray], ancestors: np.ndarray) -> None:
        self.generations.append(_Generation(arrays, ancestors))
        if len(self.generations) % _BETWEEN_PRUNINGS == 0:
            self._prune()

    def _prune(self) -> None:
        """Lines merge so fast that only the youngest generations are worth a second pruning."""
        kept, recent = None, _BETWEEN_PRUNINGS * 5 // 4
        for age, generation in enumerate(self.generations[: -recent - 2 : -1]):
            if kept is not None:
                generation.parents = descended(generation.parents, kept, self.own)
            if age < recent:
                parents, renumbered = generation.parents, np.zeros_like(generation.parents)
                np.cumsum(parents[1:] > parents[:-1], axis=0, out=renumbered[1:])
                kept = parents[-1:].repeat(renumbered[-1].max() + 1, axis=0)
                kept[renumbered, self.own] = parents
                generation.arrays, generation.parents = self._of(generation, kept), renumbered

    def _of(self, generation: _Generation, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {k: descended(v, rows, self.blocks[k]) for k, v in generation.arrays.items()}

    def trace(self, particles: np.ndarray) -> dict[str, np.ndarray]:
        """Each array over all the times, for some of the present particles."""
        rows = np.repeat(particles[:, None], len(self.own), axis=1)
        parts = []
        for generation in reversed(self.generations):
            rows = np.take_along_axis(generation.parents, rows, 0)
            parts.append(self._of(generation, rows))
        return {name: np.concatenate([part[name] for part in parts[::-1]], 1) for name in parts[0]}

    def distinct(self) -> np.ndarray:
        """By generation, how many of its particles have descendants: the fewest of any block."""
        rows, found = None, []
        for generation in reversed(self.generations):
            parents = generation.parents
            rows = parents if rows is None else np.take_along_axis(parents, rows, 0)
            found.append(1 + (np.diff(rows, axis=0) > 0).sum(axis=0).min())
        return np.array(found[::-1])
