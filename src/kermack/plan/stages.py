"""Non-exponential durations as chains of hidden exponential stages.

With squared coefficient of variation c <= 1, a duration is a mixture of Erlang(k - 1) and
Erlang(k) at one rate, where k = ceil(1 / c); that is the Erlang itself when 1 / c is whole. With
c > 1 it is a first stage that a share of people follow with a slower second. Both match the mean
and the variance.
"""

from dataclasses import dataclass

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.lowering import Lowering, is_constant
from kermack.scenario.distributions import Distribution
from kermack.scenario.expressions import Expression, Number, call, names_in

MAX_EXACT_STAGES = 200
MAX_MATCHED_STAGES = 50
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Stage:
    """The rates of finishing the duration and of going on to the next stage; None: never."""

    finish: Expression | None
    advance: Expression | None


def chain_for(
    name: str, duration: Distribution, lowering: Lowering
) -> tuple[list[Stage], ScenarioError | None]:
    """The stages of a duration with resolved arguments, and the warning if they approximate it."""
    if not all(map(is_constant, duration.arguments)):
        # It differs from person to person, which no engine that reads stages accepts.
        return [Stage(call("/", 1, duration.arguments[0]), None)], None
    mean, variance = duration.mean_and_variance()
    spread: Expression = call("/", variance, call("*", mean, mean))
    if duration.kind in ("gamma", "weibull", "fixed"):  # the spread does not depend on the mean
        unit = Distribution(duration.kind, (Number(1), *duration.arguments[1:]), duration.place)
        spread = unit.mean_and_variance()[1]
    settled = lowering.is_settled(spread)
    with np.errstate(all="ignore"):
        shapes = np.nan_to_num(1 / lowering.value(spread), nan=1.0, posinf=1e9)
    whole = np.round(shapes)
    exact = (
        settled
        and (duration.kind == "gamma" or (duration.kind == "weibull" and np.allclose(shapes, 1)))
        and np.allclose(shapes, whole, rtol=_ROUNDING, atol=0)
        and 1 <= whole.min() <= whole.max() <= MAX_EXACT_STAGES
    )
    if exact and whole.min() == whole.max():
        rate = call("/", float(whole.max()), mean)
        return [Stage(None, rate)] * (int(whole.max()) - 1) + [Stage(rate, None)], None
    most = MAX_EXACT_STAGES if exact else MAX_MATCHED_STAGES
    count = int(np.clip(np.ceil(shapes.max() - _ROUNDING), 2, most)) if settled else most
    stages = [
        Stage(
            *(_unless_zero(rate, mean, lowering) for rate in _unit_rates(spread, position, count))
        )
        for position in range(1, count + 1)
    ]
    if exact:
        return stages, None
    matched = "its mean and variance but not its shape"
    if shapes.max() > most:
        matched = f"its mean, but their standard deviation is {most**-0.5:.0%} of the mean"
    return stages, ScenarioError(
        f"the {duration.kind} duration of {name!r} is approximated "
        f"by {count} hidden stages that match {matched}",
        "for an exact duration use a gamma with a whole-number shape, or an individual engine",
        duration.place,
    )


def _unless_zero(rate: Expression, mean: Expression, lowering: Lowering) -> Expression | None:
    if lowering.is_settled(rate) and (np.abs(lowering.value(rate)) < _ROUNDING).all():
        return None
    if not names_in(rate) and (value := lowering.value(rate)).size == 1:
        rate = Number(value.item())  # or every run would work out hundreds of terms again
    return call("/", rate, mean)


def _unit_rates(spread: Expression, position: int, count: int) -> tuple[Expression, Expression]:
    """The finishing and advancing rates of one stage, for a duration of mean 1."""
    c = call("max", spread, 1 / count)
    k = call("neg", call("floor", call("-", _ROUNDING, call("/", 1, c))))
    root = call("sqrt", call("max", 0, call("*", k, call("-", call("+", 1, c), call("*", k, c)))))
    short = call("max", 0, call("/", call("-", call("*", k, c), root), call("+", 1, c)))
    pace = call("-", k, short)
    leaving = call(
        "where", call(">=", position, k), 1, call("*", call("==", position + 1, k), short)
    )
    narrow = call("*", pace, leaving), call("*", pace, call("-", 1, leaving))
    slow = call("/", 1, c)
    wide = (call("-", 2, slow), slow) if position == 1 else (slow, Number(0))
    finish, advance = (
        call("where", call(">", c, 1), *pair) for pair in zip(wide, narrow, strict=True)
    )
    return finish, advance
