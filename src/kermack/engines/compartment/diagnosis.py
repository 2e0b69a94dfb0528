"""From what a kernel leaves behind at a fault to its cause."""

import numpy as np

from kermack.engines.compartment.rates import ROUNDING
from kermack.engines.compartment.system import STATES, System
from kermack.engines.runtime import status
from kermack.plan.plan import NONE

_HUGE = 1e100
_JUST_NEGATIVE = 1e3  # times the allowance for rounding: a solver has crept up to the crossing


def diagnosed(system: System, fault: np.void, cells: np.ndarray) -> np.void:
    """Kernels see only that a pack of speeds is bad. The registers say which value, and where."""
    found, is_huge = None, not cells[STATES : STATES + system.tables.states].max() < _HUGE
    if fault["status"] == status.OVERDRAWN:
        found = _fastest_exit(system, cells)
    elif fault["status"] == status.BAD_VALUE and not is_huge:
        found = _bad_rate(system, cells) or _bad_guard(system, cells)
    if found:
        fault["culprit"], fault["group"], fault["value"] = found
    elif fault["status"] == status.BAD_VALUE or (fault["status"] == status.STALLED and is_huge):
        fault["status"] = status.OVERFLOW
    return fault


def _bad_rate(system: System, cells: np.ndarray) -> tuple[int, int, float] | None:
    channels = system.tables.channels[: len(system.plan.channels)]
    speeds, rates = cells[channels["speed"]], cells[system.checked[: len(channels)]]
    lowest = channels["lowest"][:, None]
    is_bad = ~((speeds >= lowest) & (speeds < np.inf)) & (cells[channels["gate"]] > 0)
    for index, group in np.argwhere(is_bad & ~((rates >= 0) & (rates < np.inf))):
        has_crept = 0 > speeds[index, group] > _JUST_NEGATIVE * lowest[index, 0]
        return index, group, 0.0 if has_crept else rates[index, group]
    return None


def _bad_guard(system: System, cells: np.ndarray) -> tuple[int, int, float] | None:
    for index in range(len(system.plan.channels), len(system.checked)):
        values = cells[system.checked[index]]
        for group in np.flatnonzero(~((values >= -ROUNDING) & (values < np.inf))):
            has_crept = 0 > values[group] > -_JUST_NEGATIVE * ROUNDING
            differs = np.any(values != values[group])
            return index, int(group) if differs else NONE, 0.0 if has_crept else values[group]
    return None


def _fastest_exit(system: System, cells: np.ndarray) -> tuple[int, int, float]:
    plan, channels = system.plan, system.tables.channels
    hazards = np.zeros((len(plan.states), plan.group_count))
    for channel in channels[channels["factor"] >= STATES]:
        hazards[channel["source"] - STATES] += np.nan_to_num(cells[channel["speed"]])
    people = cells[STATES : STATES + len(plan.states)]
    state, group = np.unravel_index(np.argmax(hazards * (people != 0)), hazards.shape)
    return plan.states[state], int(group), hazards[state, group]
