"""Each kind of prior as a distribution of its coordinate, in closed form.

A coordinate is the log of a parameter whose prior spans scales, and otherwise the parameter. A
whole number owns the coordinates that round to it, so that every prior has a density. `first` and
`last` are the prior's numbers, and may differ from point to point.
"""

from typing import Any

import numpy as np

LOGGED = ("loguniform", "lognormal", "gamma", "exponential", "weibull")
FLAT = ("uniform", "loguniform", "integers")


def log_density(kind: str, x: np.ndarray, first: Any, last: Any) -> Any:
    """-inf or NaN outside the support."""
    from scipy import special

    if kind in FLAT:
        low, high = _ends(kind, first, last)
        return np.where((x >= low) & (x <= high), -np.log(high - low), -np.inf)
    if kind == "beta":
        powers = special.xlogy(first - 1, x) + special.xlog1py(last - 1, -x)
        return powers - special.betaln(first, last)
    if kind == "poisson":
        return special.xlogy(np.rint(x), first) - first - special.gammaln(np.rint(x) + 1)
    centre, scale, shape = _standard(kind, first, last)
    z = (x - centre) / scale
    if shape is None:
        return -0.5 * z * z - np.log(scale * np.sqrt(2 * np.pi))
    return shape * z - np.exp(z) - special.gammaln(shape) - np.log(scale)


def share_below(kind: str, x: np.ndarray, first: Any, last: Any) -> Any:
    from scipy import special

    if kind in FLAT:
        low, high = _ends(kind, first, last)
        return np.clip((x - low) / (high - low), 0, 1)
    if kind == "beta":
        return special.betainc(first, last, np.clip(x, 0, 1))
    if kind == "poisson":
        above = (np.rint(x) + 0.5 - x) * np.exp(log_density(kind, x, first, last))
        return special.pdtr(np.rint(x), first) - above
    centre, scale, shape = _standard(kind, first, last)
    z = (x - centre) / scale
    return special.ndtr(z) if shape is None else special.gammainc(shape, np.exp(z))


def quantile(kind: str, shares: np.ndarray, first: Any, last: Any) -> Any:
    from scipy import special

    if kind in FLAT:
        low, high = _ends(kind, first, last)
        return low + shares * (high - low)
    shares = np.clip(shares, 1e-300, 1 - 1e-16)
    if kind == "beta":
        return special.betaincinv(first, last, shares)
    if kind == "poisson":
        counts = np.ceil(special.pdtrik(shares, first))
        above = (special.pdtr(counts, first) - shares) / np.exp(log_density(kind, counts, first, 0))
        return counts + np.clip(0.5 - above, -0.499999, 0.499999)
    centre, scale, shape = _standard(kind, first, last)
    z = special.ndtri(shares) if shape is None else np.log(special.gammaincinv(shape, shares))
    return centre + scale * z


def _ends(kind: str, first: Any, last: Any) -> tuple[Any, Any]:
    if kind == "loguniform":
        return np.log(first), np.log(last)
    return (first - 0.5, last + 0.5) if kind == "integers" else (first, last)


def _standard(kind: str, first: Any, last: Any) -> tuple[Any, Any, Any]:
    """The centre and scale that make it the log of a gamma of this shape, or with none a normal."""
    from scipy.special import gammaln

    match kind:
        case "normal":
            return first, last, None
        case "lognormal":
            variance = np.log1p((last / first) ** 2)
            return np.log(first) - variance / 2, np.sqrt(variance), None
        case "weibull":
            return np.log(first) - gammaln(1 + 1 / last), 1 / last, 1.0
    shape = last if kind == "gamma" else 1.0
    return np.log(first / shape), 1.0, shape
