import numpy as np
import pytest

from kermack.jit.compiling import kernel
from kermack.jit.masked import leading, load, store
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import exp, expm1, log, log1p, log1p_positive, log_positive

REFERENCES = (np.log, np.log1p, np.exp, np.expm1)
EDGES = [0.0, -0.0, 1, -1, -2, 5e-324, 2.0**-1022, 709.78, 709.79, -745, -746, 1.797e308]


@kernel
def by_scalar(values):
    out = np.empty((6, len(values)))
    for i, x in enumerate(values):
        out[0, i], out[1, i], out[2, i], out[3, i] = log(x), log1p(x), exp(x), expm1(x)
        out[4, i], out[5, i] = log_positive(x), log1p_positive(x)
    return out


@kernel
def by_vector(values):
    out = np.empty((4, len(values)))
    for start in range(0, len(values), WIDTH):
        live = leading(len(values) - start)
        x = load(values, start, live)
        for row, y in enumerate((log(x), log1p(x), exp(x), expm1(x))):
            store(out[row], start, y, live)
    return out


@pytest.fixture(scope="module")
def values():
    u = np.random.default_rng(1).random((5, 100_000))
    sizes = [10 ** (631 * u[0] - 323), 750 * u[1], 3 * u[2], 1 + 1e-6 * (u[3] - 0.5), u[4] ** 20]
    sizes = np.concatenate([*sizes, EDGES, [np.inf, np.nan]])
    return np.concatenate([sizes, -sizes, [0.5]])


@pytest.mark.parametrize("row", range(4), ids=[f.__name__ for f in REFERENCES])
def test_functions_match_numpy_over_the_whole_range(values, row):
    with np.errstate(all="ignore"):
        expected = REFERENCES[row](values)
    np.testing.assert_allclose(by_scalar(values)[row], expected, rtol=3 * 2.0**-52, atol=5e-324)


def test_the_quick_logarithms_equal_the_careful_ones_where_they_apply(values):
    out = by_scalar(values[np.isfinite(values) & (values >= 2.0**-1022)])
    np.testing.assert_array_equal(out[4:], out[:2])


def test_scalars_and_vectors_give_the_same_bits(values):
    np.testing.assert_array_equal(by_vector(values), by_scalar(values)[:4])
