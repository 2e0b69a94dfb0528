"""Refuses at once a run that would take minutes to reach the limit on events."""

import numpy as np

from kermack.engines.compartment.faults import too_many_events
from kermack.engines.registry import solve_mean_field
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs

_MARGIN = 2.0
_OUTPUTS = 33


def refuse_hopeless(inputs: Inputs, cancel: np.ndarray) -> None:
    """By the deterministic model, which a run with millions of events follows closely."""
    plan, most = inputs.plan, inputs.plan.settings.max_events
    times = plan.times[-1] * np.append(0, np.geomspace(1e-3, 1, _OUTPUTS))
    try:
        flows = solve_mean_field(inputs, times, plan.settings.rtol, cancel)[0].flows
    except ScenarioError:
        return
    own = sorted({channel.record for channel in plan.channels if channel.record >= 0})
    with np.errstate(over="ignore"):
        events = flows[0][:, own].sum(axis=(1, 2)).cumsum()
    if events.max() > _MARGIN * most:
        raise too_many_events(plan, times[np.argmax(events > most)], "would have")
