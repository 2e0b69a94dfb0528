"""Who starts where."""

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.plan.groups import by_group
from kermack.plan.lowering import Lowering
from kermack.plan.maps import mapped
from kermack.plan.plan import Placement, Plan
from kermack.plan.pooling import Pooling
from kermack.plan.terms import GroupValues
from kermack.readers.nodes import Node
from kermack.sampling.streams import as_uniform, child_keys
from kermack.scenario.expressions import Expression, call, read_formula

_SLACK = 1e-9  # relative; fractions that sum to 1 may place a rounding error too many


def read_placements(lowering: Lowering) -> tuple[Placement, ...]:
    compartments, population = lowering.scenario.model.compartments, lowering.population
    sizes = GroupValues(population.sizes)
    placed: dict[int, str] = {}

    def people(node: Node, out_of: Expression) -> Expression:
        if not node.is_mapping:
            return lowering.at_least_zero(read_formula(node), "the initial count")
        fraction = read_formula(node.fields(["fraction"], required=["fraction"])["fraction"])
        return call("*", lowering.share(fraction, "the initial fraction"), out_of)

    placements = []
    for name, node in lowering.scenario.section("initial").entries().items():
        if name.isdecimal() and node.value is None:
            raise node.error("inside {...} YAML splits a number at its commas", "leave them out")
        compartment = compartments.index(node.holding(name).choice(compartments, "compartment"))
        nodes = None
        amount: Expression
        if node.is_mapping and "nodes" in node.value:
            nodes = _named_nodes(
                lowering, node.fields(["nodes"], required=["nodes"])["nodes"], name, placed
            )
            assert population.people is not None
            groups = (
                nodes * 0 if population.people.group is None else population.people.group[nodes]
            )
            counts = np.bincount(groups, minlength=len(population.groups))
            kind, amount = "nodes", GroupValues(counts.astype(float))
        elif node.is_mapping and "chance" in node.value and "chance" not in population.groups:
            kind, amount = "chance", call("*", _chance(lowering, node, compartment), sizes)
        elif node.is_mapping and "fraction" in node.value:
            kind, amount = "by_group", people(node, sizes)
        elif node.is_mapping or node.is_list:
            kind, amount = (
                "by_group",
                by_group(population, node, lambda n: people(n, sizes), default=0.0, shared=True),
            )
        else:
            amount = people(node, sizes)
            kind = "by_group" if lowering.differs_by_group(amount) else "total"
            amount = _counted_once(lowering, amount, name, node) if kind == "by_group" else amount
        if name in lowering.scenario.model.environment:
            shared = call("*", amount, GroupValues(_shares(population.sizes)))
            amount = mapped(shared if kind == "total" else amount, lowering.maps.to_first_group)
            kind = "by_group"
        placements.append(Placement(compartment, kind, amount, nodes, node.place))
    first = int(np.argmax(lowering.observables.inside))
    for placement in placements if any(p.kind == "chance" for p in placements) else ():
        if placement.compartment == first:
            raise ScenarioError(
                f"{compartments[first]!r} takes everyone whom chance does not place elsewhere",
                "leave it out of 'initial'",
                placement.place,
            )
    return tuple(placements)


def _counted_once(lowering: Lowering, amount: Expression, name: str, node: Node) -> Expression:
    """A parameter's count for a group is shared over its strata, and the environment's is for a
    whole place."""
    is_environment, sizes = name in lowering.scenario.model.environment, lowering.population.sizes
    pooling = Pooling(lowering, "the initial count", node.place, is_environment)
    if is_environment:
        return pooling.contributed(amount)
    if not lowering.population.strata or not pooling.is_shared(amount):
        return amount
    by_stratum = _shares(sizes.reshape(lowering.population.shape[0], -1).T).T
    return call("*", amount, GroupValues(by_stratum.ravel()))


def _chance(lowering: Lowering, node: Node, compartment: int) -> Expression:
    given = node.fields(["chance"], required=["chance"])["chance"]
    if not lowering.observables.inside[compartment]:
        raise given.error(
            "this compartment is outside the population, whose people the chance would place",
            "give a count",
        )

    def read(item: Node) -> Expression:
        return lowering.share(read_formula(item), "the initial chance")

    if given.is_mapping or given.is_list:
        return by_group(lowering.population, given, read, default=0.0)
    return read(given)


def _named_nodes(
    lowering: Lowering, node: Node, compartment: str, placed: dict[int, str]
) -> np.ndarray:
    if lowering.population.people is None:
        raise node.error("this population has no named nodes", "give a count, or use a network")
    names = node.one_or_more()
    positions = lowering.population.people.find(names)
    for name, position in zip(names, positions.tolist(), strict=True):
        if position in placed:
            raise name.error(
                f"the node {name.text()!r} is already placed in {placed[position]!r}",
                "place each node once",
            )
        placed[position] = compartment
    return positions


def initial_counts(plan: Plan, amounts: np.ndarray) -> np.ndarray:
    """Counts [row, compartment, group] from the placements' amounts [row, placement, group]."""
    sizes, first = plan.population.sizes, int(np.argmax(plan.inside))
    counts = np.zeros((len(amounts), len(plan.compartments), len(sizes)))
    room = np.tile(sizes.astype(float), (len(amounts), 1))
    slack = _SLACK * np.maximum(sizes, 1)
    # Totals go last, so that they can avoid a group that other placements have filled.
    for index, placement in sorted(enumerate(plan.placements), key=lambda p: p[1].kind == "total"):
        people, inside = amounts[:, index], plan.inside[placement.compartment]
        if placement.kind == "total" and len(sizes) > 1:
            by_size = people * _shares(sizes)
            fits = (by_size <= room + slack).all(axis=1, keepdims=True) | ~inside
            people = np.where(fits, by_size, people * _shares(np.maximum(room, 0)))
        counts[:, placement.compartment] = people
        if inside:
            room -= people
            if (room < -slack).any():
                raise _too_many(plan, placement, room)
    named = [placement for placement in plan.placements if placement.compartment == first]
    if (
        named
        and named[0].kind != "nodes"
        and len(room) == 1
        and room.sum() >= 1
        and not plan.varied
    ):
        warn(
            f"'initial' leaves {room.sum():,.6g} people unplaced, and they also start in "
            f"{plan.compartments[first]!r}",
            "leave that compartment out of 'initial', or make the counts add up to the population",
            named[0].place,
        )
    counts[:, first] += np.where(room > slack * 1e-4, room, 0)
    return counts


def _shares(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=-1, keepdims=True)
    return np.where(total > 0, weights / np.where(total > 0, total, 1), 1 / weights.shape[-1])


def _too_many(plan: Plan, placement: Placement, room: np.ndarray) -> ScenarioError:
    sizes = plan.population.sizes
    row, group = np.unravel_index(np.argmin(room), room.shape)
    size, left, where = (
        sizes[group],
        room[row, group],
        f"the group {plan.population.groups[group]!r}",
    )
    if room[row].sum() < 0:
        size, left, where = sizes.sum(), room[row].sum(), "the population"
    return ScenarioError(
        f"'initial' places {size - left:,.10g} people, but {where} has only {size:,.10g}",
        "lower the initial counts or enlarge the population",
        placement.place,
    )


def drawn_people(plan: Plan, initial: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Whole people for each row of `keys` [row, compartment].

    Those placed by `chance` are multinomial in each group, by inversion, so that alternatives with
    a higher chance have more in the same run. They never displace those placed by a count.
    """
    by_chance = [p.compartment for p in plan.placements if p.kind == "chance"]
    first, counted = int(np.argmax(plan.inside)), initial.copy()
    counted[:, first] += initial[:, by_chance].sum(axis=1)
    counted[:, by_chance] = 0
    whole = whole_people(plan, counted, (keys >> np.uint64(11)) * 2.0**-53)
    left, expected = whole[:, plan.inside].sum(axis=1), initial[:, plan.inside].sum(axis=1)
    groups = np.arange(plan.group_count, dtype=np.uint64)
    for compartment in sorted(by_chance, key=list(_cases_first(plan)).index):
        from scipy.stats import binom

        chance = np.clip(initial[:, compartment] / np.where(expected > 0, expected, np.inf), 0, 1)
        shares = as_uniform(child_keys(keys[:, compartment, None], groups))
        drawn = np.minimum(binom.ppf(shares, left, chance), whole[:, first]).astype(np.int64)
        whole[:, compartment] = drawn
        whole[:, first] -= drawn
        left, expected = left - drawn, expected - initial[:, compartment]
    return whole


def _cases_first(plan: Plan) -> np.ndarray:
    """The compartments in the order of filling, so that rounding never squeezes cases out."""
    return np.argsort(plan.inside * 0 if plan.infected is None else ~plan.infected, kind="stable")


def whole_people(plan: Plan, initial: np.ndarray, chances: np.ndarray | None = None) -> np.ndarray:
    """Round counts so that each compartment's total and each group's size are kept.

    With uniform `chances` [row, compartment], each group gets its share on average.
    """
    first = int(np.argmax(plan.inside))
    sizes = plan.population.sizes[None]
    room = np.repeat(_apportion(sizes, np.full(sizes.shape, np.inf)), len(initial), axis=0)
    whole = np.zeros_like(initial)
    for compartment in _cases_first(plan):
        if compartment != first:
            inside = plan.inside[compartment]
            whole[:, compartment] = _apportion(
                initial[:, compartment],
                room if inside else room + np.inf,
                None if chances is None else chances[:, compartment],
            )
            room -= whole[:, compartment] * inside
    whole[:, first] = room
    return whole.astype(np.int64)


def _apportion(
    people: np.ndarray, room: np.ndarray, chance: np.ndarray | None = None
) -> np.ndarray:
    """Round each row without exceeding `room`: by systematic sampling, or by largest remainders."""
    if people.shape[1] == 1:
        return np.asarray(np.minimum(np.floor(people + 0.5), room))
    whole = np.minimum(np.floor(people + _SLACK), room)
    short = np.floor(people.sum(axis=1) + 0.5) - whole.sum(axis=1)
    remainders = np.where((whole < room) & (people > 0), people - whole, -np.inf)
    ranks = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    largest = (ranks < short[:, None]) & np.isfinite(remainders)
    if chance is None:
        return whole + largest
    reached = np.cumsum(_shares(np.maximum(remainders, 0)), axis=1) * short[:, None]
    drawn = np.diff(np.minimum(np.floor(reached + chance[:, None]), short[:, None]), prepend=0)
    fits = (whole + drawn <= room).all(axis=1) & (drawn.sum(axis=1) == short)
    return whole + np.where(fits[:, None], drawn, largest)
