"""Refuses at once a run that would take minutes to reach the limit on events."""

import contextlib
import dataclasses

import numpy as np

from kermack.engines.compartment.faults import too_many_events
from kermack.engines.protocol import Batch
from kermack.engines.registry import output_arrays
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs

_MARGIN = 2.0
_OUTPUTS = 33


def refuse_hopeless(inputs: Inputs, cancel: np.ndarray) -> None:
    """By the deterministic model, which a run with millions of events follows closely."""
    from kermack.engines.compartment import ode

    plan, most = inputs.plan, inputs.plan.settings.max_events
    times = plan.times[-1] * np.append(0, np.geomspace(1e-3, 1, _OUTPUTS))
    smooth = dataclasses.replace(inputs, plan=dataclasses.replace(plan, engine="ode", times=times))
    counts, flows = output_arrays(smooth.plan, 1)
    with contextlib.suppress(ScenarioError):  # what was written before a fault still counts
        ode.prepare(smooth).run(Batch(smooth, 0, np.zeros(1, np.int64), counts, flows, cancel))
    own = sorted({channel.record for channel in plan.channels if channel.record >= 0})
    with np.errstate(over="ignore"):
        events = flows[0][:, own].sum(axis=(1, 2)).cumsum()
    if events.max() > _MARGIN * most:
        raise too_many_events(plan, times[np.argmax(events > most)], "would have")
