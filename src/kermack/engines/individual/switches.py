"""When an intervention is in force."""

from kermack.jit.compiling import inline

MOST_FLIPS = 1000  # at one moment
WHOLE_DOSE = 1.0 - 1e-7  # this much of a flow moves someone, so that rounding never delays it


@inline
def in_window(time: float, start: float, end: float) -> bool:
    return start <= time < end


@inline
def after_conditions(was_on: bool, when: bool, lift: bool) -> bool:
    """The state of a switch that has a `when`. While both conditions hold it stays as it is."""
    return was_on if when == lift else when
