"""Foresees when a run would take minutes to reach the limit on events."""

from dataclasses import replace

import numpy as np

from kermack.engines.catalogue import MEAN_FIELD
from kermack.engines.compartment import ode
from kermack.plan.inputs import Inputs
from kermack.scenario.settings import Settings

_MARGIN = 2.0
_OUTPUTS = 33


def hopeless_from(inputs: Inputs, settings: Settings, cancel: np.ndarray) -> float:
    """When one row would pass the limit, if it would pass it by far, and otherwise infinity.

    It goes by the deterministic model, which a run with millions of events follows closely.
    """
    times = settings.until * np.append(0, np.geomspace(1e-3, 1, _OUTPUTS))
    runner = ode.prepare(inputs, replace(settings, engine=MEAN_FIELD).at(times))
    batch = runner.batch(inputs, np.arange(1), cancel)
    runner.run(batch)  # what was written before a fault still counts
    own = sorted({channel.record for channel in inputs.plan.channels if channel.record >= 0})
    with np.errstate(over="ignore"):
        events = batch.flows[0][:, own].sum(axis=(1, 2)).cumsum()
    if not events.max() > _MARGIN * settings.max_events:
        return np.inf
    return float(times[np.argmax(events > settings.max_events)])
