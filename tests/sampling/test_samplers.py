import numpy as np
import pytest
from scipy import stats

from kermack.jit.compiling import kernel
from kermack.sampling.lanes import binomials, poissons, scratch_for
from kermack.sampling.scalar import (
    KINDS,
    binomial,
    draw,
    negative_binomial,
    poisson,
)
from kermack.sampling.streams import stream_keys

LEVEL = 1e-5
TAILS = np.array([3e-5, 1e-4, 1e-3, 1e-2])
CUTS = np.concatenate([TAILS, np.linspace(0.04, 0.96, 24), 1 - TAILS[::-1]])
BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(-3, 0)
BINOMIALS = [
    *[(1, 0.3), (2, 0.5), (7, 0.9), (19, 0.5), (20, 0.5), (47, 0.5), (48, 0.5), (100, 0.76)],
    *[(763, 1e-5), (763, 0.002), (763, 0.03), (763, 0.06), (1e4, 0.4), (1e7, 0.01)],
    *[(8e9, 1e-10), (8e9, 2.9e-9), (8e9, 4e-9), (8e9, 0.5), (8e9, 1 - 1e-9), (8e9, 1 - 1e-7)],
]
POISSONS = [1e-3, 0.7, 4.0, 9.99, 10.0, 14.0, 23.99, 24.0, 60.0, 1e4, 8e9]


@kernel
def singly(keys, kind, first, second):
    out = np.empty(len(keys))
    for i, key in enumerate(keys):
        if kind == BINOMIAL:
            out[i] = binomial(key, first, second)
        elif kind == POISSON:
            out[i] = poisson(key, first)
        elif kind == NEGATIVE_BINOMIAL:
            out[i] = negative_binomial(key, first, second)
        else:
            out[i] = draw(key, kind, first, second)
    return out


@kernel
def fill(keys, kind, counts, chances, out, size, scratch):
    if kind == BINOMIAL:
        binomials(keys, counts, chances, out, size, scratch)
    else:
        poissons(keys, counts, out, size, scratch)


def one_by_one(keys, kind, first, second=0):
    return singly(keys, kind, float(first), float(second))


def in_lanes(keys, kind, counts, chances=0):
    size = len(keys)
    keys, out = np.append(keys, keys[:1]), np.full(size + 1, -7.0)
    counts, chances = (np.append(np.broadcast_to(x, size), 0.9) for x in (counts, chances))
    fill(keys, kind, counts, chances, out, size, scratch_for(size))
    assert out[-1] == -7
    return out[:-1]


@pytest.fixture(scope="module")
def keys():
    return stream_keys(1, np.arange(400_000))


def assert_follows(sample, law, cuts=None):
    cuts = np.unique(law.ppf(CUTS) if cuts is None else cuts)
    cuts = cuts[law.sf(cuts) > 1e-5]
    observed = np.bincount(np.searchsorted(cuts, sample), minlength=len(cuts) + 1)
    expected = len(sample) * np.diff([0, *law.cdf(cuts), 1])
    assert stats.chisquare(observed, expected).pvalue > LEVEL
    assert abs(sample.mean() - law.mean()) < 4.5 * law.std() / np.sqrt(len(sample))
    assert law.support()[0] <= sample.min() <= sample.max() <= law.support()[1]


@pytest.mark.parametrize("sample", [one_by_one, in_lanes])
class TestBinomialAndPoisson:
    @pytest.mark.parametrize(("n", "p"), BINOMIALS)
    def test_binomial(self, keys, sample, n, p):
        assert_follows(sample(keys, BINOMIAL, n, p), stats.binom(int(n), p))

    @pytest.mark.parametrize("mean", POISSONS)
    def test_poisson(self, keys, sample, mean):
        cuts = np.round(stats.norm.ppf(CUTS, mean, mean**0.5)) if mean > 1e6 else None
        assert_follows(sample(keys, POISSON, mean), stats.poisson(mean), cuts)

    def test_certain_outcomes(self, keys, sample):
        for n, p, expected in (0, 0.3, 0), (0, 1, 0), (9, 0, 0), (9, 1, 9), (8e9, 1, 8e9):
            assert (sample(keys[:99], BINOMIAL, n, p) == expected).all()
        assert not sample(keys[:99], POISSON, 0).any()
        assert not sample(keys[:99], BINOMIAL, 8e9, 1e-300).any()


@pytest.mark.parametrize("kind", [BINOMIAL, POISSON])
def test_a_draw_does_not_depend_on_its_place_or_neighbours(keys, kind):
    random = np.random.default_rng(2)
    size = 9001
    counts, chances = np.floor(10 ** random.uniform(-0.5, 5, size)), random.random(size) ** 3
    whole = in_lanes(keys[:size], kind, counts, chances)
    for length in 1, 15, 16, 17, 2048, 2049, size:
        chosen = random.permutation(size)[:length]
        part = in_lanes(keys[chosen], kind, counts[chosen], chances[chosen])
        np.testing.assert_array_equal(part, whole[chosen])


def test_bad_means_stay_visible_in_lanes(keys):
    means = np.array([np.nan, np.inf, 1e300, 0.0])
    np.testing.assert_array_equal(in_lanes(keys[:4], POISSON, means), means)
    assert np.isnan(in_lanes(keys[:2], BINOMIAL, [np.nan, 50], [0.5, np.nan])).all()


@pytest.mark.parametrize(("mean", "dispersion"), [(2.5, 0.1), (40, 1), (300, 25), (3, np.inf)])
def test_negative_binomial(keys, mean, dispersion):
    law = stats.poisson(mean)
    if dispersion < np.inf:
        law = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    assert_follows(one_by_one(keys, NEGATIVE_BINOMIAL, mean, dispersion), law)


@pytest.mark.parametrize(
    ("name", "first", "second", "law"),
    [
        ("exponential", 3, 0, stats.expon(scale=3)),
        *[("gamma", 3, k, stats.gamma(k, scale=3 / k)) for k in (0.05, 0.9, 1, 2.5, 1e4)],
        ("lognormal", 4, 3, stats.lognorm(np.log(25 / 16) ** 0.5, scale=16 / 5)),
        ("weibull", 6, 0.5, stats.weibull_min(0.5, scale=3)),
        ("weibull", 6, 2, stats.weibull_min(2, scale=12 / np.pi**0.5)),
        ("poisson", 4, 0, stats.poisson(4)),
        ("uniform", -1, 3, stats.uniform(-1, 4)),
        ("loguniform", 0.01, 5, stats.loguniform(0.01, 5)),
        ("normal", -2, 3, stats.norm(-2, 3)),
        *[("beta", a, b, stats.beta(a, b)) for a, b in [(2, 5), (0.02, 0.7), (300, 1)]],
        ("integers", -2, 6, stats.randint(-2, 7)),
    ],
)
def test_the_scenario_languages_distributions(keys, name, first, second, law):
    assert_follows(one_by_one(keys, KINDS.index(name), first, second), law)


def test_a_fixed_value(keys):
    assert (one_by_one(keys[:9], KINDS.index("fixed"), 2.5) == 2.5).all()
