"""The distribution of the cumulative hazard that one case puts on a link while infected."""

from collections.abc import Iterable

import numpy as np

from kermack.plan.plan import NONE
from kermack.reproduction.progression import Progression
from kermack.reproduction.sojourn import SCORE_WEIGHTS, SCORES
from kermack.reproduction.steps import Stay

Atoms = tuple[np.ndarray, np.ndarray]  # values and their probabilities
_NO_EXPOSURE: Atoms = np.zeros(1), np.ones(1)
_BINS_A_FOLD = 12


def exposure_by_entry(progression: Progression, rates: dict[int, float]) -> dict[int, Atoms]:
    """That distribution for each entry compartment, given the hazard in each compartment."""
    stays = {case: _stays(stay) for case, stay in progression.stays.items()}
    exposures = dict.fromkeys(stays, _NO_EXPOSURE)
    means = None
    for _ in range(2000):  # one pass for each step of the longest course; more where it loops
        for case in reversed(stays):
            parts = []
            for target, (time, chance) in stays[case]:
                later, later_chance = exposures.get(target, _NO_EXPOSURE)
                values = np.add.outer(rates.get(case, 0.0) * time, later)
                parts.append((values.ravel(), np.outer(chance, later_chance).ravel()))
            exposures[case] = mixture(parts)
        before, means = means, np.array([v @ p for v, p in exposures.values()])
        if before is not None and np.allclose(before, means, rtol=1e-5, atol=0):
            break
    return exposures


def _stays(stay: Stay) -> list[tuple[int, Atoms]]:
    """For each exit from a compartment, the time until it is taken, with the chance that it is."""
    from scipy.special import ndtr

    exits = [(target, float(rate.item())) for target, rate in (*stay.rates, *stay.exponentials)]
    hazard = sum(rate for _, rate in exits)
    sojourn = stay.sojourn
    limits, weights = (np.ravel(a) for a in sojourn.atoms) if sojourn else ([np.inf], np.ones(1))
    found = []
    if sojourn:
        outlasting = np.asarray(limits), weights * np.exp(-hazard * np.asarray(limits))
        found += [(to, with_chance(outlasting, chance.item())) for to, chance in sojourn.branches]
    elif hazard == 0:
        return [(NONE, (np.array([1e100]), np.ones(1)))]
    if hazard > 0:
        within = -np.expm1(-hazard * np.asarray(limits))
        times = -np.log1p(-np.outer(within, np.minimum(ndtr(SCORES), 1 - 1e-16))) / hazard
        cut_short = mixture([(times.ravel(), np.outer(weights * within, SCORE_WEIGHTS).ravel())])
        found += [(target, with_chance(cut_short, rate / hazard)) for target, rate in exits]
    return found


def with_chance(atoms: Atoms, chance: float) -> Atoms:
    return atoms[0], atoms[1] * chance


def mixture(parts: Iterable[Atoms]) -> Atoms:
    """A mixture, with nearby values merged into their mean."""
    values, chances = map(np.concatenate, zip(*parts, strict=True))
    kept = chances > 1e-13
    values, chances = values[kept], chances[kept]
    if not values.any():
        return np.zeros(1), np.array([chances.sum()])
    floor = 1e-3 * np.exp(np.average(np.log(values[values > 0]), weights=chances[values > 0]))
    bins = np.unique((np.log1p(values / floor) * _BINS_A_FOLD).astype(int), return_inverse=True)[1]
    totals = np.bincount(bins, chances)
    return np.bincount(bins, values * chances) / totals, totals
