import numpy as np
import pytest
from scipy import special, stats

from kermack.jit.compiling import kernel
from kermack.jit.instructions import to_bits
from kermack.jit.packs import PACK, load, pack_of, padded, store
from kermack.sampling.gamma import gammas
from kermack.sampling.lanes import draw_counts, new_queue
from kermack.sampling.quantiles import SMALLEST_MEAN, normal_quantiles
from kermack.sampling.scalar import (
    KINDS,
    binomial,
    draw,
    negative_binomial,
    poisson,
)
from kermack.sampling.streams import as_uniform, stream_keys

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
def fill(uniforms, counts, chances, out, size, queue, is_poisson):
    draw_counts(uniforms, counts, chances, out, size, queue, is_poisson)


@kernel
def by_packs(rows, shape):
    """Gammas from the keys in the first row, or with no shape, normals from its uniforms."""
    for i in range(0, rows.shape[1], PACK):
        given = load(rows, 0, i)
        found = gammas(to_bits(given), pack_of(shape)) if shape else normal_quantiles(given)
        store(rows, 0, i, found)
    return rows[0]


def one_by_one(keys, kind, first, second=0):
    return singly(keys, kind, float(first), float(second))


def quantiles(uniforms, kind, counts, chances=0):
    size, room = len(uniforms), padded(len(uniforms))
    arrays = uniforms, counts, counts if kind == POISSON else chances
    arrays = [np.append(np.broadcast_to(x, size), np.full(room - size, 0.5)) for x in arrays]
    out = np.full(room + 1, -7.0)
    fill(*arrays, out, room, new_queue(), kind == POISSON)
    assert out[-1] == -7
    return out[:size]


def in_lanes(keys, kind, counts, chances=0):
    return quantiles(as_uniform(keys), kind, counts, chances)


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
    for length in 1, 15, 16, 17, 1024, 1025, size:
        chosen = random.permutation(size)[:length]
        part = in_lanes(keys[chosen], kind, counts[chosen], chances[chosen])
        np.testing.assert_array_equal(part, whole[chosen])


@pytest.mark.parametrize("p", [0, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.999])
def test_lanes_step_where_the_distribution_function_does(p):
    """Just below and above each of its steps, where the series must be right or own up to doubt."""
    for mean in 0.01, 1, 7.9, *SMALLEST_MEAN * np.geomspace(1, 1e4, 40):
        n = np.ceil(mean / min(p, 1 - p)) if p else mean
        law = stats.binom(n, p) if p else stats.poisson(mean)
        counts = np.arange(law.ppf(1e-12), law.isf(1e-10))
        steps, masses = law.cdf(counts), np.minimum(law.pmf(counts), law.pmf(counts + 1))
        margins = 1e-6 * masses + 1e-12 * (1 if p > 0.5 else steps)  # with room for rounding
        is_clear = margins < 0.1 * masses
        for side in 0, 1:
            uniforms = (steps + (2 * side - 1) * margins)[is_clear]
            found = quantiles(uniforms, BINOMIAL if p else POISSON, n, p)
            np.testing.assert_array_equal(found, counts[is_clear] + side)


def test_the_most_extreme_uniforms_give_counts_in_the_tails():
    for mean in np.geomspace(0.5, 1e6, 200):
        low, high = quantiles(np.array([2.0**-53, 1 - 1e-12]), POISSON, mean)
        assert low == stats.poisson.ppf(2.0**-53, mean)
        assert stats.poisson.sf(high, mean) / 1.1 < 1e-12 < 1.1 * stats.poisson.sf(high - 1, mean)


def test_normal_quantiles():
    lower = np.append(np.geomspace(2.0**-53, 0.5, 4000), np.linspace(1e-3, 0.5, 4000))
    uniforms = np.append(lower, 1 - lower)
    errors = abs(by_packs(uniforms[None].copy(), 0.0) - special.ndtri(uniforms))
    assert errors.max() < 2e-12
    assert errors[abs(uniforms - 0.5) < 0.499].max() < 1e-13


@pytest.mark.parametrize("shape", [0.05, 0.35, 0.99, 1.0, 3.0, 1e6])
def test_gammas_in_lanes(keys, shape):
    assert_follows(by_packs(keys.view(float)[None].copy(), shape), stats.gamma(shape))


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
