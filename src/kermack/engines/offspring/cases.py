"""The cases in an experiment's event log, each with its generation and offspring."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kermack.engines.offspring.thinning import Experiment
from kermack.reproduction.trees import descent_of, parents_of

_LEAST_LEFT = 0.1


class Cases(NamedTuple):
    generation: np.ndarray  # 0 for those of time 0
    root: np.ndarray  # the row of the case of time 0 from which it descends
    start: np.ndarray
    end: np.ndarray  # infinite if the run ended first
    offspring: np.ndarray  # as if nobody had been used up
    counted: np.ndarray  # as they were
    delays: np.ndarray  # the summed times from its own start to theirs


def read_cases(experiment: Experiment, log: Mapping[str, np.ndarray], susceptible: float) -> Cases:
    """`susceptible` is the share of the people who could be infected at time 0."""
    plan, record = experiment.plan, log["record"]
    infected = np.append(plan.require_infected(), False)
    begins, ends, restores = np.zeros((3, len(plan.records)), bool)
    for t in plan.transitions:
        for branch in t.branches:
            begins[branch.record] = infected[branch.target] and not infected[t.source]
            ends[branch.record] = infected[t.source] and not infected[branch.target]
            restores[branch.record] = infected[t.source] and branch.target in experiment.susceptible
    is_move, is_seed = record >= 0, record == -1 - experiment.entry
    is_aside, record = record == len(plan.records) - 1, np.maximum(record, 0)
    is_case, is_end = is_seed | (is_move & begins[record]), is_move & ends[record]
    rows = np.flatnonzero(is_case | is_aside | is_end)
    run, time, person, source = (log[key][rows] for key in ("run", "time", "person", "source"))
    is_case, is_end, is_seed = is_case[rows], is_end[rows], is_seed[rows]
    change = np.where(is_end, -1.0 * restores[record[rows]], 1.0)
    left = 1 - _used_up(run, person, ~is_end & ~is_seed, change) / susceptible
    # An end is taken as the child of the person's own latest infection.
    as_parent = np.where(is_case, person, person.max() + 1)
    parent = parents_of(run, as_parent, np.where(is_end, person, source))
    end = np.full(len(rows), np.inf)
    end[parent[is_end & (parent >= 0)]] = time[is_end & (parent >= 0)]
    child = ~is_end & (parent >= 0)
    weights = 1 / np.maximum(left[child], _LEAST_LEFT), None, time[child] - time[parent[child]]
    sums = (np.bincount(parent[child], x, len(rows)) for x in weights)
    return Cases(*(column[is_case] for column in (*descent_of(parent), time, end, *sums)))


def _used_up(
    run: np.ndarray, person: np.ndarray, is_caught: np.ndarray, change: np.ndarray
) -> np.ndarray:
    """Before each row, the share of all exposure that falls on people whom its run has infected.

    The well connected are used up first, so each person counts for their share of the infections
    in the other runs. A run's own would also count the crowding of a household, which is real.
    """
    _, pair = np.unique(run << 32 | person, return_inverse=True)
    elsewhere = np.bincount(person, is_caught)[person] - np.bincount(pair, is_caught)[pair]
    in_all = is_caught.sum() - np.bincount(run, is_caught)[run]
    steps = change * elsewhere / np.maximum(in_all, 1)
    before = np.cumsum(steps) - steps
    return np.asarray(before - before[np.searchsorted(run, run)])
