"""Which groups a filter can treat apart, since nothing in the model or the data joins them."""

from collections.abc import Iterator

import numpy as np

from kermack.inference.observation.observer import Observer
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, varies
from kermack.readers.nodes import from_python
from kermack.scenario.expressions import Call, walk
from kermack.scenario.parameters import label_of, whole_name

_FEW_PEOPLE = 10  # with more in each group, it hardly matters where rounding puts the odd one


def find_blocks(inputs: Inputs, observer: Observer, by_particle: bool, whole: bool) -> np.ndarray:
    """The number of each group's block, from 0."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    plan, size = inputs.plan, inputs.plan.group_count
    parts = groups_of_parts(plan) if by_particle else {}
    shares_draws = by_particle and any(
        x.shape[1] == 1 < len(x) for name, x in inputs.constants.items() if name not in parts
    )
    if size == 1 or shares_draws or _reads_totals(plan) or (whole and _shares_seeds(inputs)):
        return np.zeros(size, np.int64)
    joined = (*_joined(plan, observer), *parts.values())
    pairs = [*_meetings(plan), *((each[:-1], each[1:]) for each in joined)]
    first, second = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    links = coo_array((np.ones(len(first)), (first, second)), (size, size))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def groups_of_parts(plan: Plan) -> dict[str, np.ndarray]:
    """The groups of each varied constant such as `r[north]`."""
    labels = {name: label_of(name) for name in plan.varied if name != whole_name(name)}
    return {name: plan.population.select(from_python(label)) for name, label in labels.items()}


def _reads_totals(plan: Plan) -> bool:
    return any(switch.when for switch in plan.switches) or any(
        isinstance(node, Call)
        and node.operator == "total"
        and varies(node) & (Varies.STATE | Varies.WALK)
        for tree in plan.rates
        for node in walk(tree)
    )


def _shares_seeds(inputs: Inputs) -> bool:
    """Whether a few first cases may fall in one group or another by chance. No row decides it."""
    plan = inputs.plan
    shared = [each for each in plan.placements if each.kind == "total"]
    if plan.sources(each.amount for each in shared) & plan.varied:
        return True
    people = inputs.initial[0, [each.compartment for each in shared]]
    return bool(((people < _FEW_PEOPLE) & (abs(people - np.rint(people)) > 1e-6)).any())


def _meetings(plan: Plan) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    population, width = plan.population, len(plan.population.bands)
    for factor in (factor for each in plan.couplings for factor in each.factors):
        yield factor.between_groups(plan.group_count).nonzero()
    firsts = np.arange(0, plan.group_count, width)[:, None]
    for matrix in population.layers.values() if plan.contacts else ():
        rows, columns = np.nonzero(matrix)
        yield (firsts + rows).ravel(), (firsts + columns).ravel()
    if (places := population.places) and plan.contacts:
        origins = np.repeat(np.arange(len(places.names)), np.diff(places.offsets))
        bands, is_used = np.arange(width), places.shares > 0
        homes, visits = firsts[origins[is_used]], firsts[places.destinations[is_used]]
        yield (homes + bands).ravel(), (visits + bands).ravel()


def _joined(plan: Plan, observer: Observer) -> Iterator[np.ndarray]:
    """Sets of groups that share a series, a supply of doses or a walk."""
    yield from (series.groups for series in observer.series)
    yield from (np.concatenate(move.tiers) for move in plan.moves if move.kind != "fraction")
    for each in plan.walks:
        walkers = np.broadcast_to(each.walkers, plan.group_count)
        yield from (np.flatnonzero(walkers == walker) for walker in np.unique(walkers))
