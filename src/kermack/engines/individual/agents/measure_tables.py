"""A plan's measures as the kernel's tables."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_tables import Relinking
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.transitions import ONE
from kermack.jit.structs import table
from kermack.plan.plan import Measure, Plan
from kermack.populations.campus.layers import platoon_links, smaller_bathroom_links
from kermack.populations.campus.roster import BATHROOM, CLASS
from kermack.populations.population import People
from kermack.scenario.expressions import Number

_KINDS = {
    "imports": at.IMPORTS,
    "reporting": at.REPORTING,
    "screening": at.SCREENING,
    "testing": at.TESTING,
    "laboratory": at.LABORATORY,
    "tracing": at.TRACING,
    "isolation": at.ISOLATION,
    "quarantine": at.QUARANTINE,
}


def target_rows(plan: Plan) -> dict[int, int]:
    """By switch, the row of `Evaluator.targets` for each measure that has a `who`."""
    aimed = (measure.switch for measure in plan.measures if measure.people is not None)
    return {switch: row for row, switch in enumerate(aimed)}


def build_measures(quantities: Quantities, people: People) -> tuple[np.ndarray, at.MeasureTables]:
    """`people` lists them even if the plan's population does not."""
    plan, ranks, targets = quantities.plan, Counter[int](), target_rows(quantities.plan)
    layers, count = list(plan.population.layers), len(plan.measures)
    sets = np.zeros((1 + 2 * count, len(plan.compartments) + 1), bool)
    traces = np.zeros((count, len(layers)), at.TRACE)
    traces["delay"] = -1
    rows, rotas, shifts = [], [], list[dict[str, Any]]()
    for index, measure in enumerate(plan.measures):
        kind = at.LOCKDOWN if "lockdown" in measure.flags else _KINDS.get(measure.action, at.OTHER)
        kind = at.RING if "ring" in measure.flags else kind
        row = {
            key: quantities.add(setting)
            for key, setting in measure.settings.items()
            if key != "size"
        }
        sets[2 * index + 1, measure.compartments], sets[2 * index + 2, measure.detects] = True, True
        row |= {"compartments": 2 * index + 1, "detects": 2 * index + 2}
        row |= {"first_shift": len(shifts), "end_shift": len(shifts) + len(measure.shifts)}
        shifts += [shift._asdict() for shift in measure.shifts]
        has_rota = kind in (at.SCREENING, at.TESTING)
        # Newcomers to other groups are on no rota, so they must be asked.
        row["is_sure"] = (
            has_rota and row["chance"] == row["compliance"] == ONE and all(measure.groups)
        )
        row |= {flag: flag in measure.flags for flag in ("clairvoyant", "until_recovered")}
        has_rota |= kind == at.IMPORTS and measure.people is not None
        anyone = bool(plan.regroupings) and measure.people is None  # may come into its groups
        rotas.append(np.flatnonzero(_chosen(measure, people) | anyone if has_rota else []))
        for layer, own in measure.by_layer.items() if kind == at.TRACING else ():
            traces[index, layers.index(layer)] = tuple(map(quantities.add, own.values()))
        who = targets.get(measure.switch, -1)
        rows.append(row | {"kind": kind, "switch": measure.switch, "who": who, "rank": ranks[kind]})
        ranks[kind] += 1
    housing, chance = getattr(people, "housing", None), np.random.default_rng(0)
    return table(at.MEASURE, rows), at.MeasureTables(
        groups=np.array([m.groups for m in plan.measures], bool).reshape(-1, plan.group_count),
        sets=sets,
        rota_offsets=np.cumsum([0, *map(len, rotas)]),
        rotas=np.concatenate([[], *map(chance.permutation, rotas)]).astype(np.int32),
        shifts=table(at.SHIFT, shifts),
        traces=traces,
        residents=np.bincount(housing.person, minlength=people.size) > 0
        if housing
        else np.zeros(0, bool),
        traces_from_tests=any("clairvoyant" in measure.flags for measure in plan.measures),
        confines=any(
            row["kind"] in (at.ISOLATION, at.LOCKDOWN) and measure.groups.any()
            for row, measure in zip(rows, plan.measures, strict=True)
        ),
    )


def _chosen(measure: Measure, people: People) -> np.ndarray:
    if measure.people is not None:
        return measure.people
    if people.group is None:
        return np.full(people.size, measure.groups[0])
    return np.asarray(measure.groups[people.group])


def relinkings_of(plan: Plan) -> list[Relinking]:
    campus: Any = plan.population.people
    found = []
    for measure in plan.measures:
        if measure.action == "platoons":
            layer, build = CLASS, partial(platoon_links, campus.size, campus.courses, campus.rules)
        elif measure.action == "bathrooms":
            size = measure.settings["size"].tree
            assert isinstance(size, Number)
            arguments = campus.size, campus.housing, campus.rules, int(size.value)
            layer, build = BATHROOM, partial(smaller_bathroom_links, *arguments)
        else:
            continue
        chosen = _chosen(measure, campus)
        key = layer, np.packbits(chosen).tobytes(), build.args[3:]
        found.append(Relinking(layer, measure.switch, key, partial(build, chosen)))
    return found
