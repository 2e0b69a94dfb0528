"""The engines' logs as tables, with names in place of positions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kermack.plan.plan import Plan

Columns = Mapping[str, np.ndarray]
STAYS = -2  # in place of a compartment, where only the group changes


def events_frame(plan: Plan, columns: Columns) -> pd.DataFrame:
    """A row for each move. `source` and `layer` are missing unless a contact caused it."""
    moves = {name: values[columns["record"] >= 0] for name, values in columns.items()}
    return pd.DataFrame(
        {
            "run": moves["run"].astype(np.int64),
            "time": moves["time"].astype(float),
            "person": _people(plan, moves["person"]),
            "transition": _named([record.name for record in plan.records], moves["record"]),
            "source": _people(plan, moves["source"], optional=True),
            "layer": _named(list(plan.population.layers), moves["layer"]),
        }
    )


def event_context(plan: Plan, columns: Columns) -> dict[str, pd.DataFrame]:
    """The tables that, with the events, give everyone's compartment at any time.

    `starts` lists those who do not start in the default compartment, `targets` says where each
    transition leads (-1 for a departure, or STAYS), and `people` holds any labels.
    """
    placed = columns["record"] < 0
    ways = [(t.source, b.target, b.record) for t in plan.transitions for b in t.branches]
    targets: dict[str, int] = {}
    for source, target, record in (*ways, *(ends for move in plan.moves for ends in move.ends)):
        name = plan.records[record].name
        targets[name] = targets.get(name, STAYS) if source == target else target
    context = {
        "starts": pd.DataFrame(
            {
                "run": columns["run"][placed].astype(np.int64),
                "person": _people(plan, columns["person"][placed]),
                "compartment": -1 - columns["record"][placed].astype(np.int64),
            }
        ),
        "targets": pd.DataFrame(
            {
                "transition": pd.array(list(targets), dtype="string"),
                "compartment": np.array(list(targets.values()), np.int64),
            }
        ),
    }
    people = plan.population.people
    if people is not None and people.labels is not None:
        context["people"] = pd.DataFrame({"person": _people(plan, np.arange(people.size))})
    elif people is not None:
        context["size"] = pd.DataFrame({"people": [people.size]})
    return context


def _named(names: Sequence[str] | np.ndarray, codes: np.ndarray) -> Any:
    return pd.array(names, dtype="string").take(codes, allow_fill=True)


def _people(plan: Plan, positions: np.ndarray, optional: bool = False) -> Any:
    labels = plan.population.people.labels if plan.population.people else None
    if labels is not None and (newcomers := positions.max(initial=0) + 1 - len(labels)) > 0:
        more, is_numbered = np.arange(1, newcomers + 1), labels.dtype.kind in "iu"
        added = labels.max() + more if is_numbered else [f"new {k}" for k in more]
        labels = np.append(labels, added)
    if labels is not None and labels.dtype.kind not in "iu":
        return _named(labels, positions)
    numbers = (positions if labels is None else labels[positions]).astype(np.int64)
    return pd.arrays.IntegerArray(numbers, positions < 0) if optional else numbers
