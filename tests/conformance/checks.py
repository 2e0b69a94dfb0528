"""Reading curves from results, and holding them against exact answers."""

import numpy as np

# The suite makes over a thousand comparisons, so at 4 a sound engine would often fail one.
STANDARD_ERRORS = 4.5


def curve(result, name):
    """[run, time] for a compartment, or the running total of a transition or a measure.

    `B:child` is one group's.
    """
    name, _, group = name.partition(":")
    if name in result.counts.indexes["compartment"]:
        values = result.counts.sel(compartment=name).values
    elif name in result.flows.indexes["transition"]:
        values = result.flows.sel(transition=name).values.cumsum(axis=1)
    else:
        values = result.measures[name].values
        return values if name in ("quarantined", "isolated") else values.cumsum(axis=1)
    return values[..., result.counts.indexes["group"].get_loc(group)] if group else values.sum(-1)


def standard_error(sample):
    return np.std(sample, axis=0, ddof=1) / np.sqrt(len(sample)) if len(sample) > 1 else 0.0


def assert_mean(sample, expected, slack=0.0, what=""):
    """Over the first axis. A single run, as from an engine without chance, has only the slack."""
    mean = np.mean(sample, axis=0)
    allowed = STANDARD_ERRORS * standard_error(sample) + slack + 1e-6 * (1 + np.abs(expected))
    assert np.all(np.abs(mean - expected) <= allowed), f"{what}: {mean}, not {expected} ± {allowed}"


def assert_same_mean(first, second, what=""):
    gap = np.abs(np.mean(first, axis=0) - np.mean(second, axis=0))
    allowed = STANDARD_ERRORS * np.hypot(standard_error(first), standard_error(second)) + 1e-9
    assert np.all(gap <= allowed), f"{what}: means differ by {gap}, over {allowed}"


def assert_rounded(sample, expected, what=""):
    """Each run rounds the answer up or down, and on average is right."""
    gaps = np.abs(sample - np.asarray(expected))
    assert gaps.max() < 1 - 1e-9, f"{what}: {sample[gaps.max(axis=1).argmax()]}, not {expected}"
    assert_mean(sample, np.asarray(expected), what=what)
