"""The dominant eigenvalue of a non-negative map, and roots of many functions at once."""

from collections.abc import Callable

import numpy as np

from kermack.reproduction.conditions import NotDefined

Map = Callable[[np.ndarray], np.ndarray]

MOST_DENSE = 256
INFINITE = 1e30
_AGREEMENT = 1e-12
_POWER_STEPS = 60


def dominant(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """The spectral radius of one non-negative matrix, and its eigenvector."""
    if not np.isfinite(matrix).all():
        return (np.nan if np.isnan(matrix).any() else np.inf), np.ones(len(matrix))
    values, vectors = np.linalg.eig(matrix)
    best = np.argmax(values.real)
    return max(float(values[best].real), 0.0), abs(vectors[:, best])


def radii(matrices: np.ndarray) -> np.ndarray:
    """The spectral radius of each non-negative matrix [row, i, j]; NaN for any other."""
    if matrices.shape[-1] == 1:
        return np.where(matrices[:, 0, 0] >= 0, matrices[:, 0, 0], np.nan)
    found = np.where((matrices >= 0).all(axis=(1, 2)), np.inf, np.nan)
    left = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2)) & ~np.isnan(found))
    if len(left) > _POWER_STEPS and matrices.shape[-1] > 4:
        vectors = np.tile(dominant(matrices[left[0]])[1], (len(left), 1))
        powered = matrices[left]
        for _ in range(_POWER_STEPS):
            image = np.einsum("rij,rj->ri", powered, vectors)
            found[left] = radius = agreed_ratio(image, vectors)
            if (open_ := np.isnan(radius)).sum() <= len(left) // 2:
                left, powered, image = left[open_], powered[open_], image[open_]
            if len(left) == 0:
                break
            vectors = image / np.maximum(image.max(axis=1, keepdims=True), 1e-300)
    if len(left):
        found[left] = np.maximum(np.linalg.eigvals(matrices[left]).real.max(axis=1), 0)
    return found


def agreed_ratio(image: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The eigenvalue where Collatz and Wielandt's bounds on it meet, and elsewhere NaN."""
    with np.errstate(all="ignore"):
        ratios = image / vectors
        high, low = np.fmax.reduce(ratios, axis=-1), np.fmin.reduce(ratios, axis=-1)
        return np.where((high - low <= _AGREEMENT * low) & (low > 0), high, np.nan)


def dominant_of_map(apply: Map, start: np.ndarray, units: np.ndarray) -> tuple[float, np.ndarray]:
    """`dominant` by Arnoldi iteration, for a map that is near symmetric in `units`."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    image = apply(start)
    if not (image >= 0).all():
        return np.nan, start
    size = float(image.sum() / start.sum())
    if size == 0 or image.max() > INFINITE * start.max():
        return size and np.inf, start
    # Adding the identity keeps the Krylov space from collapsing where the map is singular.
    shifted = LinearOperator(
        (len(start),) * 2, lambda x: apply(x * units) / (units * size) + x, dtype=float
    )
    # Weakly coupled places have all but equal eigenvalues, which only a looser test can part.
    for tolerance, restarts in ((1e-9, 4), (1e-6, 10), (1e-4, 100)):
        try:
            values, vectors = eigs(
                shifted, 1, which="LR", v0=start / units, ncv=24, tol=tolerance, maxiter=restarts
            )
        except ArpackError:
            continue
        return max(float(values[0].real - 1) * size, 0.0), abs(vectors[:, 0]) * units
    raise NotDefined("the next-generation matrix's largest eigenvalue could not be isolated")


def excess(value: np.ndarray, target: np.ndarray | float = 1.0) -> np.ndarray:
    """The relative excess of a value over its target, from -1 to 1 even where it is infinite."""
    capped = np.minimum(value, INFINITE)
    return np.asarray((capped - target) / np.maximum(capped + target, 1e-300))


def root_between(
    function: Map, ends: np.ndarray, values: np.ndarray, tolerance: float = 1e-14
) -> np.ndarray:
    """Where a function changes sign between `ends[0]` and `ends[1]`, by the Illinois method."""
    (old, new), (old_value, new_value) = ends, values
    width = abs(new - old)
    for step in range(200):
        done = (abs(new_value) < tolerance) | (abs(new - old) <= 1e-13 * abs(new) + 1e-18 * width)
        if (done | np.isnan(new_value)).all():
            break
        share = new_value / np.where(new_value == old_value, 1, new_value - old_value)
        # Halving now and then keeps a jump from stalling it.
        trial = np.where(done, new, new + (0.5 if step > 8 and step % 2 else share) * (old - new))
        value = function(trial)
        crossed = value * new_value < 0
        old, old_value = np.where(crossed, new, old), np.where(crossed, new_value, old_value / 2)
        new, new_value = trial, value
    return np.asarray(new)
