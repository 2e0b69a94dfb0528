"""Non-exponential durations, exactly, in competition with a constant hazard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

SCORES = np.linspace(-9.0, 9.0, 91)  # the trapezoid rule over normal scores converges geometrically
SCORE_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_MOST_ATOMS = 400


@dataclass(frozen=True, eq=False)
class Sojourn:
    """A duration with numeric arguments, and where it leads."""

    kind: str
    arguments: tuple[np.ndarray, ...]  # each [row or 1, group or 1]
    mean: np.ndarray
    branches: Sequence[tuple[int, np.ndarray]]  # target and probability

    def pace(self, hazard: np.ndarray) -> np.ndarray:
        """The constant exit rate equivalent to this duration, in competition with `hazard`.

        It wins as often, after as long a stay. It is NaN where a negative hazard makes the
        expectation diverge.
        """
        if not np.any(hazard):
            return np.asarray(1 / self.mean)
        with np.errstate(all="ignore"):
            if self.kind in ("fixed", "gamma"):
                exponent = hazard * self.mean
                if self.kind == "gamma":
                    exponent = self.arguments[1] * np.log1p(exponent / self.arguments[1])
                pace = hazard / np.expm1(exponent)
            else:
                values, weights = self.atoms
                exponents = -hazard[..., None] * values
                outlasts, stays = np.exp(exponents), -np.expm1(exponents)
                pace = hazard * (weights * outlasts).sum(axis=-1) / (weights * stays).sum(axis=-1)
        return np.where(hazard == 0, 1 / self.mean, pace)

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature nodes and weights for the duration, along a new last axis."""
        from scipy import special

        first, second = (_narrowed(self.arguments[k])[..., None] for k in (0, -1))
        below = special.ndtr(SCORES)
        match self.kind:
            case "fixed":
                return first, np.ones(1)
            case "poisson" if first.max() < _MOST_ATOMS / 2:
                counts = np.arange(int(first.max() + 10 * np.sqrt(first.max()) + 12), dtype=float)
                logs = special.xlogy(counts, first) - first - special.gammaln(counts + 1)
                return counts, np.exp(logs)
            case "integers" if (second - first).max() < _MOST_ATOMS:
                values = first + np.arange((second - first).max() + 1)
                return values, (values <= second) / (second - first + 1)
            case "gamma":
                values = first / second * special.gammainccinv(second, below[::-1])
            case "lognormal":
                variance = np.log1p((second / first) ** 2)
                values = first * np.exp(np.sqrt(variance) * SCORES - variance / 2)
            case "weibull":
                scale = first / special.gamma(1 + 1 / second)
                values = scale * (-special.log_ndtr(-SCORES)) ** (1 / second)
            case "normal" | "poisson":
                spread = second if self.kind == "normal" else np.sqrt(first)
                values = np.maximum(first + spread * SCORES, 0)
            case "uniform" | "integers":
                values = first + (second - first) * below
            case "loguniform":
                values = first * (second / first) ** below
            case _:
                values = special.betaincinv(first, second, np.clip(below, 1e-15, 1))
        return values, SCORE_WEIGHTS


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Without the axes along which nothing differs."""
    values = values[..., :1] if (values == values[..., :1]).all() else values
    return values[:1] if (values == values[:1]).all() else values
