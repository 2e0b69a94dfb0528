"""What the shape of a model lets an engine assume about each compartment."""

import numpy as np

from kermack.engines.individual.network.state import COMPARTMENT
from kermack.engines.individual.seating import has_turnover
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import DURATION, FLOW, HAZARD, stay_table
from kermack.plan.infected import depth_first


def compartments_of(
    tables: GroupTables, default: int, crowded: int
) -> tuple[np.ndarray, np.ndarray]:
    """A COMPARTMENT for each, and whether someone in one can ever be in another.

    One is `pooled` if it has a pooled exit, `steady` if the time of leaving is known on entry, and
    it `settles` if, besides, nothing happens to people after it.
    """
    plan, model = tables.plan, tables.model
    stays, size = stay_table(plan, COMPARTMENT, model.routes["by"].tolist()), model.gone + 1
    onward: list[list[int]] = [[] for _ in range(size)]
    pooled, steady = stays["pooled"], stays["steady"]
    steady[:], fields = True, ["source", "kind", "first_branch", "end_branch", "varies"]
    for source, kind, first, end, varies in model.transitions[fields].tolist():
        if source == model.gone:
            continue
        onward[source] += model.branches["target"][first:end].tolist()
        pooled[source] |= kind == FLOW or (kind == HAZARD and source == crowded)
        steady[source] &= kind in (HAZARD, DURATION) and not varies and not pooled[source]
    stays["rank"] = _ranks(onward, default)
    for source, target, _ in (ends for move in plan.moves for ends in move.ends):
        onward[source].append(target)
        steady[source] = False
    steady &= not (plan.regroupings or has_turnover(plan) or tables.neighbourhood.listens.any())
    is_final = (stays["first_route"] == stays["end_route"]) & [not each for each in onward]
    stays["settles"] = steady & [is_final[targets].all() for targets in onward]
    reach, successors = np.zeros((size, size), bool), dict(enumerate(onward))
    for compartment in range(size):
        reach[compartment, [*depth_first([compartment], successors, set())]] = True
    return stays, reach


def _ranks(onward: list[list[int]], default: int) -> np.ndarray:
    """An order in which few transitions step back, with the default first."""
    # The search goes down the last of any list first.
    successors = {source: targets[::-1] for source, targets in enumerate(onward)}
    order = [*depth_first([*onward[default], *range(len(onward))][::-1], successors, {default})]
    return np.argsort([default, *reversed(order)])
