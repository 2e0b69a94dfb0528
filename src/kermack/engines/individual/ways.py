"""Where branches and moves take one person: to which compartment, and to which group."""

import numpy as np

from kermack.engines.individual.run import Run
from kermack.jit.compiling import routine
from kermack.jit.structs import Row, Struct, row_type, table
from kermack.plan.maps import GroupMap, stacked
from kermack.plan.plan import NONE, Plan
from kermack.plan.regrouping import band_ends
from kermack.readers.dates import DAYS_IN
from kermack.sampling.streams import Key, uniform

# `into` is a MAP, or NONE. Those on a way that `stays` keep their compartment and their clock.
WAY = row_type(i4="target probability record infects into stays")
MAP = row_type(i8="first size inner")
LOWEST, END = range(2)
_ROUNDING = 1e-9


class Ways(Struct):
    moves: np.ndarray  # WAY [move, compartment], whose record is NONE if it takes nobody there
    maps: np.ndarray  # MAP: its rows of `offsets`, as `plan.maps.Matrix` has them
    offsets: np.ndarray
    destinations: np.ndarray
    chances: np.ndarray  # each among those not yet passed over
    ages: np.ndarray  # [group, (LOWEST, END)], in units of time; no band ends unless people age
    environment: np.ndarray  # bool by compartment


def maps_of(plan: Plan) -> list[GroupMap]:
    return [*dict.fromkeys(way.into for way in plan.regroupings if way.into)]


def way_row(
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


def ways_of(plan: Plan) -> Ways:
    population, splits = plan.population, [each.splits for each in maps_of(plan)]
    moves = np.zeros((len(plan.moves), len(plan.compartments) + 1), WAY)
    moves["record"] = NONE
    for index, move in enumerate(plan.moves):
        for ends in move.ends:
            moves[index, ends[0]] = table(WAY, [way_row(plan, *ends, move.into)])[0]
    rows, firsts = stacked(splits)
    maps = [(first, each.size, each.inner) for first, each in zip(firsts, splits, strict=True)]
    ages = np.tile([0.0, np.inf], (plan.group_count, 1))
    if population.ages is not None:
        ages[:, LOWEST] = population.along("group", population.ages)
    if population.ageing:
        ages[:, END] = population.along("group", band_ends(population))
    return Ways(
        moves=moves,
        maps=np.array(maps, MAP),
        offsets=rows.offsets.astype(np.int64),
        destinations=rows.columns,
        chances=rows.values,
        ages=ages * year_of(plan),
        environment=np.append(plan.environment, False),
    )


@routine
def destination(ways: Ways, run: Run, life: Row, way: Row, group: int, key: Key) -> int:
    """Draw the group that someone reaches, and count them there.

    If their band changes, and not by ageing, they take its lowest age.
    """
    own = ways.maps[way.into]
    origin, reached, left = group // own.inner % own.size, group, uniform(key, 0)
    for entry in range(ways.offsets[own.first + origin], ways.offsets[own.first + origin + 1]):
        reached = group + (ways.destinations[entry] - origin) * own.inner
        if left < ways.chances[entry]:
            break
        left = (left - ways.chances[entry]) / (1.0 - ways.chances[entry])
    run.present[way.target, group] -= 1
    run.present[way.target, reached] += 1
    has_aged = run.time - life.born >= ways.ages[group, END] * (1.0 - _ROUNDING)
    if ways.ages[reached, LOWEST] != ways.ages[group, LOWEST] and not has_aged:
        life.born = run.time - ways.ages[reached, LOWEST]
    return reached
