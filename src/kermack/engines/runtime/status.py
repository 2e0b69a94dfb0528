"""Why a run stopped. Kernels record a status for each run, and `wording` puts it in words."""

import numpy as np

from kermack.jit.compiling import inline

OK = 0
BAD_VALUE = 1  # the quantity `culprit` left its range
CHATTER = 2  # the switch `culprit` turns on and off without end
OVERFLOW = 3
OVERDRAWN = 4  # a step would take more out of the compartment `culprit` than it holds
TOO_MANY_EVENTS = 5
STALLED = 6
ENDLESS = 7  # people go round through the compartment `culprit` in no time
TOO_FAST = 8  # a step needs `value` draws
OVER_ONE_AN_ACT, OVER_ONE_A_STEP = 9, 10  # the quantity `culprit`, as a chance, with its rivals


@inline
def record_fault(
    faults: np.ndarray, run: int, status: int, time: float, culprit: int, group: int, value: float
) -> None:
    """Only a run's first fault counts."""
    fault = faults[run]
    if fault.status == OK:
        fault.status, fault.time = status, time
        fault.culprit, fault.group, fault.value = culprit, group, value
