"""Households whose members' ages come as near as they can to a matrix of contacts at home."""

import numpy as np

from kermack.jit.compiling import inline, kernel

FIRST_ADULT = 4  # in bands of five years
_CHILDREN, _PARENTS_OLDER_BY = range(3), range(4, 10)
_SIZE_SHAPE = 5  # of the negative binomial for the members beyond the first
_SWEEPS = 40


def households_of(
    band: np.ndarray, count: int, totals: np.ndarray, chance: np.random.Generator
) -> np.ndarray:
    """Each person's household. `totals[i, j]` is the contacts that all of band i have with j."""
    size = len(band)
    heads = chance.choice(np.flatnonzero(band >= FIRST_ADULT), count, replace=False)
    sizes = 1 + chance.multinomial(size - count, chance.dirichlet(np.full(count, _SIZE_SHAPE)))
    firsts = np.append(0, np.cumsum(sizes))
    home = np.repeat(np.arange(count), sizes)
    others = chance.permutation(np.delete(np.arange(size), heads))
    seated = np.insert(others, firsts[:-1] - np.arange(count), heads)
    members = np.zeros((count, len(totals)))
    np.add.at(members, (home, band[seated]), 1)
    pairs = np.einsum("hi,hj->ij", members, members) - np.diag(members.sum(axis=0))
    wanted = totals * pairs.sum() / totals.sum()
    shifts = chance.integers(1, size, _SWEEPS)
    state = seated, band[seated].astype(np.uint8), home, firsts
    _swap_members(*state, shifts, _faults(len(totals)), pairs - wanted, 1 / (wanted + 1))
    household = np.empty(size, np.int64)
    household[seated] = home
    return household


def _faults(bands: int) -> np.ndarray:
    """How implausible a household is, by the set of its members' bands as bits."""
    present = np.arange(2**bands)
    faults = np.where(present >> FIRST_ADULT == 0, 100, 0)
    for child in _CHILDREN:
        parents = sum(1 << child + older for older in _PARENTS_OLDER_BY)
        faults += (present >> child & 1) * (present & parents == 0)
    return faults


@kernel
def _swap_members(
    seated: np.ndarray,
    band: np.ndarray,
    home: np.ndarray,
    firsts: np.ndarray,
    shifts: np.ndarray,
    faults: np.ndarray,
    excess: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Swap two people's seats whenever that mends a fault, or adds none and lowers Pearson's
    chi-squared. `excess` is the pairs of housemates by band, less those wanted."""
    for shift in shifts:
        for one in range(len(seated)):
            other = (one + shift) % len(seated)
            a, b = int(band[one]), int(band[other])
            if a == b or home[one] == home[other]:
                continue
            here = one, firsts[home[one]], firsts[home[one] + 1]
            there = other, firsts[home[other]], firsts[home[other] + 1]
            added = _added_faults(band, here, b, faults) + _added_faults(band, there, a, faults)
            if added > 0:
                continue
            change = _replace(band, here, b, excess, weights)
            change += _replace(band, there, a, excess, weights)
            if added < 0 or change < 0:
                seated[one], seated[other] = seated[other], seated[one]
            else:
                _replace(band, here, a, excess, weights)
                _replace(band, there, b, excess, weights)


@inline
def _added_faults(band: np.ndarray, at: tuple[int, int, int], new: int, faults: np.ndarray) -> int:
    seat, first, end = at
    others = 0
    for mate in range(first, end):
        if mate != seat:
            others |= 1 << int(band[mate])
    return int(faults[others | 1 << new] - faults[others | 1 << int(band[seat])])


@inline
def _replace(
    band: np.ndarray, at: tuple[int, int, int], new: int, excess: np.ndarray, weights: np.ndarray
) -> float:
    """Give a seat to someone of another band, and return the change in chi-squared."""
    seat, first, end = at
    change = 0.0
    for mate in range(first, end):
        if mate != seat:
            change += _count(int(band[seat]), int(band[mate]), -1.0, excess, weights)
            change += _count(new, int(band[mate]), 1.0, excess, weights)
    band[seat] = new
    return change


@inline
def _count(a: int, b: int, pairs: float, excess: np.ndarray, weights: np.ndarray) -> float:
    """Only the upper triangle is kept up. The diagonal counts a pair from both its ends."""
    i, j, step = min(a, b), max(a, b), 2 * pairs if a == b else pairs
    excess[i, j] += step
    return float(weights[i, j] * step * (2 * excess[i, j] - step))
