"""Linear maps between groups: sums over strata or over a place, and the ways that people go.

Each is a product of small matrices that act along one axis, so its cost follows the number of
groups and not its square.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from kermack.populations.population import Places, Population
from kermack.scenario.expressions import Expression, call


@dataclass(frozen=True, eq=False)
class Matrix:
    """A CSR matrix with no negative entry. It acts on the middle axis of groups laid out as
    [block, row, `inner`]."""

    offsets: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    inner: int

    @classmethod
    def of(cls, dense: np.ndarray, inner: int = 1) -> "Matrix":
        rows, columns = np.nonzero(dense)
        return cls.at(rows, columns, dense[rows, columns], len(dense), inner)

    @classmethod
    def at(cls, rows: Any, columns: Any, values: Any, size: int, inner: int) -> "Matrix":
        """From its entries, in any order."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        order = np.argsort(rows, kind="stable")
        offsets = np.searchsorted(rows[order], np.arange(size + 1))
        return cls(offsets, columns[order].astype(np.int64), values[order].astype(float), inner)

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.size), np.diff(self.offsets))

    @cached_property
    def transposed(self) -> "Matrix":
        return Matrix.at(self.columns, self.rows, self.values, self.size, self.inner)

    @cached_property
    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, self.columns, self.offsets), (self.size,) * 2)

    def times(self, values: np.ndarray) -> np.ndarray:
        """On values by [..., group]."""
        by_row = values.reshape(-1, self.size, self.inner).swapaxes(0, 1)
        product = self.sparse @ by_row.reshape(self.size, -1)
        return np.asarray(product.reshape(by_row.shape).swapaxes(0, 1).reshape(values.shape))

    def between_groups(self, groups: int) -> Any:
        """As a SciPy matrix with a row and a column for each group."""
        from scipy.sparse import identity, kron

        blocks = identity(groups // (self.size * self.inner))
        return kron(blocks, kron(self.sparse, identity(self.inner), "coo"), "csr")

    def by_column(self) -> np.ndarray:
        """Every entry, if a single lane would be multiplied faster that way, and otherwise none."""
        if self.inner > 1 or self.size**2 > 4 * len(self.values):
            return np.zeros(0)
        dense = np.zeros((self.size, self.size))
        dense[self.columns, self.rows] = self.values
        return dense.ravel()


@dataclass(frozen=True, eq=False)
class GroupMap(Expression):
    """Its factors, one after another. In an expression it is the second argument of `map`.

    As a way that people go, it takes those who leave each group to those who reach each.
    """

    factors: tuple[Matrix, ...]
    groups: int

    def __call__(self, values: Any) -> np.ndarray:
        whole = np.broadcast_to(values, (*np.shape(values)[:-1], self.groups))
        return reduce(lambda given, factor: factor.times(given), self.factors, whole)

    def then(self, other: "GroupMap | None") -> "GroupMap":
        return GroupMap(self.factors + other.factors, self.groups) if other else self

    @cached_property
    def transposed(self) -> "GroupMap":
        return GroupMap(tuple(factor.transposed for factor in self.factors[::-1]), self.groups)

    @cached_property
    def entries(self) -> Any:
        """A SciPy COO matrix [group reached, group left]."""
        wholes = (factor.between_groups(self.groups) for factor in self.factors)
        return reduce(lambda first, second: second @ first, wholes).tocoo()

    @cached_property
    def splits(self) -> Matrix:
        """By origin, each destination's chance among those not yet passed over."""
        leaving = self.factors[0].transposed
        if len(self.factors) > 1:
            leaving = Matrix.at(
                self.entries.col, self.entries.row, self.entries.data, self.groups, 1
            )
        chances = np.ones(len(leaving.values))
        for origin in np.flatnonzero(np.diff(leaving.offsets) > 1):
            row = slice(*leaving.offsets[origin : origin + 2])
            chances[row] = leaving.values[row] / leaving.values[row][::-1].cumsum()[::-1]
        return Matrix(leaving.offsets, leaving.columns, chances, leaving.inner)


def stacked(matrices: Sequence[Matrix]) -> tuple[Matrix, list[int]]:
    """The rows of one after another, and where each one's begin. A repeat is held once."""
    distinct, none = [*dict.fromkeys(matrices)], np.zeros(0, np.int64)
    firsts = dict(zip(distinct, np.cumsum([0, *(x.size for x in distinct)]).tolist(), strict=False))
    offsets = np.concatenate([[0], *(np.diff(x.offsets) for x in distinct)]).cumsum()
    columns = np.concatenate([none, *(x.columns for x in distinct)])
    values = np.concatenate([1.0 * none, *(x.values for x in distinct)])
    return Matrix(offsets, columns, values, 1), [firsts[x] for x in matrices]


def mapped(tree: Expression, by: GroupMap | None) -> Expression:
    return call("map", tree, by) if by and by.factors else tree


class GroupMaps:
    """A population's maps. Each is made once, so that a program works out its products once."""

    def __init__(self, population: Population) -> None:
        self.population = population
        strata, places, bands = population.shape
        self._first_stratum, self._first_band = (
            self._of(*[Matrix.at(0, np.arange(size), 1, size, inner)] if size > 1 else ())
            for size, inner in ((strata, places * bands), (bands, 1))
        )

    @cached_property
    def over_strata(self) -> GroupMap:
        return self._first_stratum.then(self._first_stratum.transposed)

    @cached_property
    def to_first_group(self) -> GroupMap:
        """Of each place, where its environment is kept."""
        return self._first_stratum.then(self._first_band)

    @cached_property
    def over_place(self) -> GroupMap:
        return self.to_first_group.then(self.to_first_group.transposed)

    def _of(self, *factors: Matrix) -> GroupMap:
        return GroupMap(tuple(x for x in factors if x.size > 1), len(self.population.groups))

    def _by_origin(self, places: Places) -> Matrix:
        return Matrix(places.offsets, places.destinations, places.shares, self.population.shape[2])

    @cached_property
    def journeys(self) -> list[Matrix]:
        """Commuters' shares of time by origin and by destination, if there are places."""
        places = self.population.places
        return [self._by_origin(each) for each in ((places, places.inward()) if places else ())]

    @cached_property
    def commuting(self) -> GroupMap:
        """From residents to visitors."""
        return self._of(self.journeys[1])

    @cached_property
    def migration(self) -> GroupMap:
        flows = self.population.migration
        assert flows
        leaving = self._by_origin(flows)
        shares = flows.shares / flows.away[flows.origins]
        return self._of(Matrix(leaving.offsets, leaving.columns, shares, leaving.inner).transposed)

    def _along(self, axis: str, reached: Any, left: Any, shares: Any) -> Matrix:
        grid, position = self.population.grid, list(self.population.axes).index(axis)
        inner = int(np.prod(grid.shape[position + 1 :]))
        return Matrix.at(reached, left, shares, grid.shape[position], inner)

    def into(self, levels: Mapping[str, np.ndarray]) -> GroupMap:
        """Given, for some axes, the level that each level leads to."""
        return self._of(*(self._along(x, to, np.arange(len(to)), 1) for x, to in levels.items()))

    def entry(self, levels: Mapping[str, np.ndarray]) -> GroupMap:
        """As `into`, with the other strata filled by their shares, as arrivals fill them."""
        factors = []
        for axis, shares in self.population.strata.items():
            if axis not in levels:
                each = np.arange(len(shares))
                factors += [self._along(axis, 0, each, 1)]
                factors += [self._along(axis, each, 0, [*shares.values()])]
        return self.into(levels).then(self._of(*factors))
