"""Exactness without sampling: what the test accepts must be proportional to the true mass."""

import numpy as np
from scipy import special, stats

from kermack.jit.compiling import kernel
from kermack.sampling.rejection import (
    binomial_accepts,
    binomial_candidate,
    poisson_accepts,
    poisson_candidate,
    stirling_error,
)

MEANS = np.concatenate([np.arange(10, 60, 0.13), np.geomspace(60, 3000, 60)])


@kernel
def attempt(n, p, u, v):
    """A chance of 1 stands for a Poisson with mean n."""
    if p == 1.0:
        k, squeezed = poisson_candidate(n, u, v)
        return k, squeezed, poisson_accepts(n, u, v, k)
    k, squeezed = binomial_candidate(n, p, u, v)
    return k, squeezed, binomial_accepts(n, p, u, v, k)


@kernel
def measure(n, p, values):
    """For each value, the area of (u, v) that yields it, and whether the hat and squeeze hold."""
    areas, sound = np.zeros(len(values)), True
    for i, k in enumerate(values):
        ends = np.empty(2)
        for side in range(2):
            low, high = 0.0, 1.0
            for _ in range(55):
                middle = (low + high) / 2
                if attempt(n, p, middle, 0.5)[0] < k + side:
                    low = middle
                else:
                    high = middle
            ends[side] = low if side else high
        intervals = 2 + 2 * int(150 * (ends[1] - ends[0]))
        for point in range(intervals + 1):  # Simpson's rule
            weight = (1 if point in (0, intervals) else 2 + 2 * (point % 2)) / (3 * intervals)
            share = min(max(point / intervals, 1e-5), 1 - 1e-5)
            u, low, high = ends[0] + share * (ends[1] - ends[0]), -60.0, 1.0
            for _ in range(40):
                middle = (low + high) / 2
                if attempt(n, p, u, np.exp(middle))[2]:
                    low = middle
                else:
                    high = middle
            areas[i] += weight * np.exp(low) * (ends[1] - ends[0])
            sound &= high < 0.0 and not attempt(n, p, u, np.exp(high))[1]
    return areas, sound


def assert_exact(n, p):
    law = stats.poisson if p == 1 else stats.binom
    arguments = (n,) if p == 1 else (n, p)
    values = np.unique(np.round(n * p + np.linspace(-6, 6, 100) * np.sqrt(n * p)))
    masses = law.pmf(values, *arguments)
    areas, sound = measure(float(n), float(p), values[masses > 1e-15])
    assert sound, (n, p)
    ratios = areas / masses[masses > 1e-15]
    np.testing.assert_allclose(ratios, np.median(ratios), rtol=2e-4, err_msg=f"{n}, {p}")


def test_binomial_rejection_is_exact():
    for mean in MEANS:
        for p in 0.5, 0.31, 0.08, 1e-6:
            assert_exact(np.ceil(mean / p), p)
    for p in 0.5, 1e-3, 1e-8:
        assert_exact(8e9, p)


def test_poisson_rejection_is_exact():
    for mean in *MEANS, 1e5, 8e9:
        assert_exact(mean, 1)


def test_stirlings_error_is_right_at_every_whole_number():
    x = np.arange(1.0, 60.0)
    expected = special.gammaln(x) - ((x - 0.5) * np.log(x) - x + np.log(2 * np.pi) / 2)
    np.testing.assert_allclose([stirling_error(each) for each in x], expected, rtol=0, atol=1e-13)
