"""The time from a move to its report.

Moves are taken to be spread evenly between two output times. The share of them reported by a
later time is then a mean of the delay's distribution function, whose integral has a closed form.
"""

from dataclasses import dataclass

import numpy as np

from kermack.jit.compiling import kernel
from kermack.readers.nodes import Node
from kermack.scenario.distributions import Distribution, Requirement, read_distribution
from kermack.scenario.expressions import call, read_formula

_LATE_SHARE = 1e-6  # of reports may come after the horizon, and are taken to come at it
_DECIMALS = 7  # lags closer than this are the same lag


def read_delay(node: Node) -> Distribution:
    if not node.is_mapping:
        return Distribution("fixed", (read_formula(node).tree,), node.place)
    delay = read_distribution(node)
    if delay.kind == "normal":
        raise node.error("a normal delay can be negative", "use a gamma with this mean and sd")
    return delay


def delay_requirements(delay: Distribution, name: str, last_time: float) -> list[Requirement]:
    least, mean = delay.arguments[0], delay.mean_and_variance()[0]
    negative = f"the delay of {name!r} can be {{}}", "it cannot be negative"
    too_long = (
        f"the delay of {name!r}, {{}} on average, is longer than the data, which end at time "
        f"{last_time:g}",
        "shorten it, or check that it is in the simulation's unit",
    )
    return [
        *delay.requirements(),
        Requirement(call(">=", least, 0), least, *negative, delay.place),
        Requirement(call("<", mean, last_time), mean, *too_long, delay.place),
    ]


def horizon(kind: str, arguments: np.ndarray, longest: float) -> float:
    """A time by which nearly all is reported, under each row of `arguments`."""
    lags = longest * np.geomspace(1e-4, 1, 100)
    is_enough = (_distribution(kind, arguments, lags)[0] >= 1 - _LATE_SHARE).all(axis=0)
    return float(lags[is_enough.argmax()] if is_enough.any() else longest)


@dataclass(frozen=True, eq=False)
class Lags:
    """How long before each row's period each earlier interval between outputs lies.

    On an even grid few of these differ, so the delay's distribution is needed at only a few lags.
    """

    lags: np.ndarray
    corners: np.ndarray  # [4, pair]: in `lags`, from the interval's two ends to the period's two
    pairs: np.ndarray  # [time of the data, intervals back from it]
    horizon: float

    @staticmethod
    def between(
        times: np.ndarray, opens: np.ndarray, closes: np.ndarray, width: int, horizon: float
    ) -> "Lags":
        """`opens` and `closes` place the periods among the output `times`."""
        ends = np.maximum(closes[:, None] - np.arange(width), 1)
        spans = [times[x, None] - times[ends - back] for x in (closes, opens) for back in (0, 1)]
        lags, codes = np.unique(np.round(spans, _DECIMALS).clip(0), return_inverse=True)
        corners, pairs = np.unique(codes.reshape(4, -1), axis=1, return_inverse=True)
        return Lags(lags, corners, pairs.reshape(ends.shape), horizon)

    def shares(self, kind: str, arguments: np.ndarray) -> np.ndarray:
        """[row of `arguments`, pair]: the share of an interval's moves that a period reports."""
        distinct, rows = np.unique(arguments, axis=0, return_inverse=True)
        within = np.minimum(self.lags, self.horizon)
        reported, partial_mean = _distribution(kind, distinct, within)
        integral = within * reported - partial_mean + (self.lags - within)
        widths = np.maximum(self.lags[self.corners[1::2]] - self.lags[self.corners[::2]], 1e-300)
        means = (integral[:, self.corners[1::2]] - integral[:, self.corners[::2]]) / widths
        return np.ascontiguousarray(np.maximum(means[:, 0] - means[:, 1], 0)[rows.ravel()])


def _distribution(kind: str, arguments: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(D <= x) and E[D; D <= x], as [row of `arguments`, x]."""
    from scipy import special

    first, second = arguments[:, :1], arguments[:, -1:]
    match kind:
        case "fixed":
            return 1.0 * (x >= first), first * (x >= first)
        case "exponential" | "gamma":
            shape = second if kind == "gamma" else 1.0
            scaled = x * shape / first
            return special.gammainc(shape, scaled), first * special.gammainc(shape + 1, scaled)
        case "lognormal":
            sd = np.sqrt(np.log1p((second / first) ** 2))
            z = np.log(np.maximum(x, 1e-300) / first) / sd + sd / 2
            return special.ndtr(z), first * special.ndtr(z - sd)
        case "weibull":
            with np.errstate(over="ignore"):
                hazard = (x * special.gamma(1 + 1 / second) / first) ** second
            return -np.expm1(-hazard), first * special.gammainc(1 + 1 / second, hazard)
        case "poisson":
            below = np.where(x >= 1, special.pdtr(np.maximum(np.floor(x) - 1, 0), first), 0)
            return special.pdtr(np.floor(x), first), first * below
        case "beta":
            x, mean = np.minimum(x, 1), first / (first + second)
            return special.betainc(first, second, x), mean * special.betainc(first + 1, second, x)
        case "integers":
            last = np.clip(np.floor(x), first - 1, second)
            share = (last - first + 1) / (second - first + 1)
            return share, share * (first + last) / 2
    last = np.clip(x, first, second)
    if kind == "uniform":
        share = (last - first) / (second - first)
        return share, share * (first + last) / 2
    return np.log(last / first) / np.log(second / first), (last - first) / np.log(second / first)


@kernel
def add_reports(
    reports: np.ndarray,
    moves: np.ndarray,
    shares: np.ndarray,
    pairs: np.ndarray,
    firsts: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Fill `reports` [run, time, column] from the intervals `firsts` to `stops` of `moves`."""
    for run in range(len(reports)):
        row = run if len(shares) > 1 else 0
        for time in range(len(stops)):
            for column in range(moves.shape[2]):
                total, last = 0.0, stops[time] - 1
                for back in range(stops[time] - firsts[time]):
                    total += shares[row, pairs[time, back]] * moves[run, last - back, column]
                reports[run, time, column] = total
