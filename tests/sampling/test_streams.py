import numpy as np
import pytest
from scipy import stats

from kermack.jit.compiling import kernel
from kermack.sampling.streams import below, bits, derive, stream_key, stream_keys, uniform

LEVEL = 1e-5
SIDE = 512
GRIDS = ("seed, run", "run, counter", "run, tag", "tag, counter", "tag, tag", "strided tags")


@kernel
def words_over(grid):
    words = np.empty((SIDE, SIDE), np.uint64)
    root = stream_key(0, 0)
    for i in range(SIDE):
        for j in range(SIDE):
            words[i, j] = (
                bits(stream_key(i, j), 0),
                bits(stream_key(0, i), j),
                bits(derive(stream_key(0, i), j), 0),
                bits(derive(root, i), j),
                bits(derive(derive(root, i), j), 0),
                bits(derive(root, (i << 32) + (j << 48)), 0),
            )[grid]
    return words


@kernel
def from_keys(keys, n):
    uniforms, choices = np.empty(len(keys)), np.empty(len(keys), np.int64)
    children, first_words = np.empty_like(keys), np.empty_like(keys)
    for i, key in enumerate(keys):
        uniforms[i], choices[i] = uniform(key, 0), below(key, 0, n)
        children[i], first_words[i] = derive(key, 0), bits(key, 0)
    return uniforms, choices, children, first_words


def assert_even(cells, size):
    assert LEVEL < stats.chisquare(np.bincount(cells.ravel(), minlength=size)).pvalue < 1 - LEVEL


@pytest.mark.parametrize("grid", range(len(GRIDS)), ids=GRIDS)
def test_neighbouring_streams_are_independent(grid):
    words = words_over(grid)
    assert len(np.unique(words)) == words.size
    for shift in 0, 30, 59:
        digits = (words >> np.uint64(shift)).astype(np.int64) & 31
        upper = np.triu_indices(SIDE, 1)
        assert_even(32 * digits[::2] + digits[1::2], 1024)
        assert_even(32 * digits[:, ::2] + digits[:, 1::2], 1024)
        assert_even(32 * digits[upper] + digits.T[upper], 1024)


def test_a_child_key_is_unrelated_to_its_parents_numbers():
    _, _, children, words = from_keys(stream_keys(1, np.arange(200_000)), 1)
    assert_even(32 * (children >> 59).astype(int) + (words >> 59).astype(int), 1024)


def test_the_numbers_of_key_zero_are_the_published_splitmix64_sequence():
    expected = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert [bits(0, counter) for counter in range(3)] == expected


@pytest.mark.parametrize("seed", [0, 7, 2**63 - 1])
def test_python_and_kernels_agree_on_keys(seed):
    runs = np.array([0, 1, 2**31, 2**40])
    assert stream_keys(seed, runs).tolist() == [stream_key(seed, run) for run in runs]


def test_the_width_of_an_integer_does_not_matter():
    key = np.uint64(2**64 - 5)
    for function in derive, bits:
        assert function(key, np.int32(-3)) == function(np.int64(-5), np.int64(-3))


def test_uniforms_stop_short_of_both_ends():
    def key_that_gives(word):
        for shift, factor in (31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1):
            word = (word ^ word >> shift ^ word >> 2 * shift) * pow(factor, -1, 2**64) % 2**64
        return (word - 0x9E3779B97F4A7C15) % 2**64

    keys = np.array([key_that_gives(0), key_that_gives(2**64 - 1)], np.uint64)
    uniforms, choices, _, words = from_keys(keys, 8_000_000_000)
    assert words.tolist() == [0, 2**64 - 1]
    assert uniforms.tolist() == [2.0**-53, 1 - 2.0**-53]
    assert choices.tolist() == [0, 7_999_999_999]


def test_uniforms_and_choices_are_even():
    keys = stream_keys(2, np.arange(200_000))
    uniforms, choices, _, _ = from_keys(keys, 37)
    assert stats.kstest(uniforms, "uniform").pvalue > LEVEL
    assert_even(choices, 37)
    assert_even(from_keys(keys, 8_000_000_000)[1] % 100, 100)
