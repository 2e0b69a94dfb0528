"""Quantiles of the normal distribution, and through those of the binomial and the Poisson.

Where the mean is not small, a series in the normal quantile gives the count, unless it comes too
close to a whole number. That is seldom, and a search then decides. A Poisson count is a binomial
one whose chance `p` is 0. The idea is Giles's.
"""

import math

from kermack.jit.compiling import inline, outline
from kermack.jit.instructions import floor, fma, polynomial, select
from kermack.jit.masked import any_of
from kermack.jit.structs import Pack
from kermack.sampling.fastmath import log_positive

SMALLEST_MEAN = 8.0  # for which the series' error is bounded, if `p` is at most a half

# The normal quantile over 2u − 1, interpolated at Chebyshev nodes. With d = −log(4u(1 − u)), the
# first is in powers of d − 3 for d up to 6, and the second in powers of √d − 4.25 from there on.
_BULK = (
    *(2.2960351246249746, 0.3417169946534753, -0.008114948651946906),
    *(-0.0011825396095555252, 0.00027585836926656185, -1.7983737209000365e-05),
    *(-2.472046540879732e-06, 6.363752740240557e-07, -3.350217397049372e-08),
    *(-7.731599256510565e-09, 1.5714292482932174e-09, -4.451001468922606e-11),
    *(-2.4640005662215034e-11, 3.834530508315213e-12, 2.9980186936942643e-14),
    *(-7.774349408162338e-14, 6.908019126807574e-15, 6.825917472364821e-16),
    *(-1.1679057437491433e-16, 4.2578227637170873e-19),
)
_TAILS = (
    *(5.787277866011258, 1.428324977263648, 0.0010079807571340652),
    *(-0.0008596919772404339, 0.0003000622123814918, -9.110329340661506e-05),
    *(3.1089281579062496e-05, -1.4421659961047296e-05, 8.201080288586668e-06),
    *(-4.541173396288063e-06, 2.124391064331658e-06, -7.289360314604541e-07),
    *(1.1639828298090272e-07, 3.666762956651006e-08, -3.34092890848473e-08),
    *(1.856260719553483e-08, -7.890103709103425e-09, -4.595359676538683e-12),
    *(1.5138741340785415e-09, -3.6135663941788494e-10, -6.939891403475323e-11),
    *(2.4707796270302266e-11,),
)
_NEGLIGIBLE = 1e-22  # of the mass at the mean


@inline
def normal_quantiles(u: Pack) -> Pack:
    """To 1e-13, and to 2e-12 in the outer thousandths, for u from 2**-53 to 1 − 2**-53."""
    depth = -log_positive(4.0 * u * (1.0 - u))
    ratio = polynomial(depth - 3.0, _BULK)
    if any_of(depth > 6.0):
        ratio = select(depth > 6.0, polynomial(math.sqrt(depth) - 4.25, _TAILS), ratio)
    return ratio * fma(2.0, u, -1.0)


@inline
def count_bounds(z: Pack, mean: Pack, p: Pack) -> tuple[Pack, Pack]:
    """The least and the most that the count with the normal quantile `z` can be."""
    pq, skew, square = p * (1.0 - p), fma(-2.0, p, 1.0), z * z
    spread = math.sqrt(fma(-mean, p, mean))
    inverse = 1.0 / spread
    first = fma(skew * (1 / 6), square, fma(p, 1 / 3, 1 / 3))
    second = z * fma(fma(pq, -1 / 36, -1 / 72), square, fma(pq, 7 / 36, -1 / 36))
    third = skew * (2.0 + pq) * fma(fma(square, 3 / 1620, 7 / 1620), square, -16 / 1620)
    count = fma(spread, z, fma(fma(third, inverse, second), inverse, first)) + mean
    error = fma(square * square, square * 0.0025, 0.025) * (inverse * inverse * inverse)
    return floor(count - error), floor(count + error)


@outline
def searched_count(u: float, mean: float, scale: float, offset: float) -> float:
    """Where P(k) / P(k − 1) = scale / k − offset. It takes time in proportion to the spread."""
    count = highest = floor(mean)
    mass = total = 1.0
    while mass > _NEGLIGIBLE:
        highest += 1.0
        mass *= scale / highest - offset
        total += mass
    mass = 1.0
    while mass > _NEGLIGIBLE and count > 0.0:
        mass *= count / fma(-offset, count, scale)
        total, count = total + mass, count - 1.0
    left = u * total - mass
    while left > 0.0 and count + 1.0 < highest:
        count += 1.0
        mass *= scale / count - offset
        left -= mass
    return count
