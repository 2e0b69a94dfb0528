"""Where transitions and moves take one person: to which compartment, and to which group."""

import numpy as np

from kermack.engines.individual.run import Run
from kermack.engines.runtime.splits import Splits, splits_of
from kermack.jit.compiling import routine
from kermack.jit.structs import Row, Struct, row_type, table
from kermack.plan.maps import GroupMap
from kermack.plan.plan import NONE, Plan
from kermack.plan.regrouping import band_ends
from kermack.readers.dates import DAYS_IN
from kermack.sampling.streams import Key, uniform

# Of a transition, or of a move from one source. `into` is one of the `splits`, or NONE. Those on a
# branch that `stays` keep their compartment and their clock.
BRANCH = row_type(i4="target probability record infects into stays")
LOWEST, END = range(2)
_ROUNDING = 1e-9


class Destinations(Struct):
    moves: np.ndarray  # BRANCH [move, compartment], whose record is NONE if it takes nobody there
    splits: Splits
    ages: np.ndarray  # [group, (LOWEST, END)], in units of time; no band ends unless people age
    environment: np.ndarray  # bool by compartment


def maps_of(plan: Plan) -> list[GroupMap]:
    return [*dict.fromkeys(each.into for each in plan.regroupings if each.into)]


def branch_row(
    plan: Plan, source: int, target: int, record: int, into: GroupMap | None
) -> dict[str, int]:
    return {
        "target": target % (len(plan.compartments) + 1),
        "record": record,
        "infects": plan.records[record].infects,
        "into": maps_of(plan).index(into) if into else NONE,
        "stays": bool(into) and source == target,
    }


def year_of(plan: Plan) -> float:
    return DAYS_IN["year"] / plan.scenario.settings.calendar.days_per_unit


def destinations_of(plan: Plan) -> Destinations:
    population = plan.population
    moves = np.zeros((len(plan.moves), len(plan.compartments) + 1), BRANCH)
    moves["record"] = NONE
    for index, move in enumerate(plan.moves):
        for ends in move.ends:
            moves[index, ends[0]] = table(BRANCH, [branch_row(plan, *ends, move.into)])[0]
    ages = np.tile([0.0, np.inf], (plan.group_count, 1))
    if population.ages is not None:
        ages[:, LOWEST] = population.along("group", population.ages)
    if population.ageing:
        ages[:, END] = population.along("group", band_ends(population))
    environment = np.append(plan.environment, False)
    return Destinations(moves, splits_of(maps_of(plan)), ages * year_of(plan), environment)


@routine
def draw_group(
    destinations: Destinations, run: Run, life: Row, branch: Row, group: int, key: Key
) -> int:
    """Draw the group that someone reaches, and count them there.

    If their band changes, and not by ageing, they take its lowest age.
    """
    own, splits = destinations.splits.maps[branch.into], destinations.splits
    origin, reached, left = group // own.inner % own.size, group, uniform(key, 0)
    for entry in range(splits.offsets[own.first + origin], splits.offsets[own.first + origin + 1]):
        reached = group + (splits.destinations[entry] - origin) * own.inner
        if left < splits.chances[entry]:
            break
        left = (left - splits.chances[entry]) / (1.0 - splits.chances[entry])
    run.present[branch.target, group] -= 1
    run.present[branch.target, reached] += 1
    has_aged = run.time - life.born >= destinations.ages[group, END] * (1.0 - _ROUNDING)
    if destinations.ages[reached, LOWEST] != destinations.ages[group, LOWEST] and not has_aged:
        life.born = run.time - destinations.ages[reached, LOWEST]
    return reached
