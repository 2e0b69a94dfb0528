"""The density of each kind of noise, its slopes and its draws, against SciPy's distributions."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from kermack.inference.observation.likelihood import log_likelihoods
from kermack.inference.observation.noise import NOISE_CODES, add_noise, noise_keys
from kermack.inference.observation.scores import likelihood_scores

LAWS = {
    "normal": (stats.norm, 3.0),
    "lognormal": (lambda mean, sd: stats.lognorm(sd, scale=mean), 0.4),
    "poisson": (lambda mean, _: stats.poisson(mean), np.inf),
    "negative-binomial": (lambda mean, k: stats.nbinom(k, k / (k + mean)), 0.7),
    "binomial": (lambda mean, n: stats.binom(n, mean / n), 90.0),
}
MEANS = np.array([0.01, 2.5, 40, 88])


def density(noise, value, means, spread, low=np.nan, high=np.nan):
    given = np.array([value]), np.array([[low, high]]), np.reshape(means, (-1, 1))
    return log_likelihoods(noise, *given, np.reshape(spread, (-1, 1)))[:, 0]


@pytest.mark.parametrize("noise", LAWS)
def test_densities(noise):
    make, spread = LAWS[noise]
    law = make(MEANS, spread)
    for value in (0, 1, 37, 90, 91):
        expected = law.logpmf(value) if hasattr(law, "logpmf") else law.logpdf(value)
        assert density(noise, value, MEANS, spread) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize(("low", "high"), [(0, 5), (1, 5), (11, np.inf), (30, 80), (85, np.inf)])
def test_ranges_keep_their_precision_in_both_tails(noise, low, high):
    make, spread = LAWS[noise]
    law = make(MEANS, spread)
    if hasattr(law, "logpmf"):
        expected = special.logsumexp(law.logpmf(np.arange(low, min(high, 9000))[:, None]), axis=0)
    else:
        ends = np.array([[low or -np.inf], [high]])
        tails = np.where(law.median() < low, law.logsf(ends), law.logcdf(ends[::-1]))
        expected = tails[0] + np.log1p(-np.exp(tails[1] - tails[0]))
    found = density(noise, low, MEANS, spread, low, high)
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("sd", [0.05, 1, 3.4, 7, 300, 1e6])
def test_a_rounded_normal_is_accurate_far_into_its_tails(sd):
    z = np.array([0, 0.3, 2, 9, 29.9, 30.1, 45, 1e3])
    tails = special.log_ndtr(-z + np.array([[0.5], [-0.5]]) / sd)
    expected = tails[0] + np.log(-np.expm1(tails[1] - tails[0]))
    for side in (-1, 1):
        found = density("rounded normal", 12, 12 + side * z * sd, sd)
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-8)
    zero = density("rounded normal", 0, 0.5 + z * sd, sd)
    assert zero == pytest.approx(special.log_ndtr(-z), rel=1e-9)


def test_no_spread_is_a_point_mass():
    assert density("rounded normal", 3, [2.4, 2.6, 3.5], 0).tolist() == [-np.inf, 0, -np.inf]
    assert density("rounded normal", 0, [0, 1], 0).tolist() == [0, -np.inf]
    assert density("exact", 3, [3, 4], np.inf).tolist() == [0, -np.inf]
    assert density("exact", 2, [4, 5], np.inf, 0, 5).tolist() == [0, -np.inf]
    assert density("poisson", 1, [0], np.inf).tolist() == [-np.inf]
    assert density("binomial", 0, [0, 4], [0, 4]).tolist() == [0, -np.inf]
    assert density("binomial", 4, [4], 4) == pytest.approx([0], abs=1e-12)


@pytest.mark.parametrize("noise", [noise for noise in NOISE_CODES if noise])
def test_no_numbers_give_nan(noise):
    odd = [np.nan, -np.inf, -1, 0, 1e-300, 2, np.inf]
    means, spreads = np.array(list(itertools.product(odd, odd))).T
    for value, low, high in [(0, np.nan, np.nan), (3, np.nan, np.nan), (2, 0, 5), (5, 5, np.inf)]:
        found = density(noise, value, means, spreads, low, high)
        assert (found < np.inf).all()
        assert (found[np.isnan(means)] == -np.inf).all()


@pytest.mark.parametrize("noise", [*LAWS, "rounded normal"])
def test_slopes(noise):
    spread = LAWS.get(noise, LAWS["normal"])[1]
    given = np.array([7.0]), np.full((1, 2), np.nan), MEANS[1:, None], np.full((3, 1), spread)
    slopes = likelihood_scores(noise, *given)[::2, :, 0]
    for slope, (in_mean, in_spread) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        above, below = (
            density(noise, 7, MEANS[1:] + way * in_mean, spread + way * in_spread)
            for way in (1, -1)
        )
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("noise", "spread"), [("rounded normal", 3), ("lognormal", 0.4), ("binomial", 9)]
)
def test_draws_follow_the_density(noise, spread):
    runs = 20_000
    keys = noise_keys(1, np.arange(runs), 0)
    drawn = add_noise(noise, np.full((runs, 1), 4.0), np.array(spread), keys, np.array([3]))
    assert noise == "lognormal" or (drawn % 1 == 0).all()
    for high in (1, 3, 5, 8):
        chance = np.exp(density(noise, 0, [4.0], spread, 0, high))[0]
        assert abs((drawn < high).mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / runs)
