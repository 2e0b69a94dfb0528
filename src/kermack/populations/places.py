"""Places linked by commuting and migration, alone or crossed with groups."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import suggest
from kermack.populations.ages import regrouped_sizes
from kermack.populations.groups import apportion, build_groups
from kermack.populations.population import Places, Population
from kermack.readers.labels import positions_of
from kermack.readers.matrices import Entries, read_matrices, value_column, written_matrix
from kermack.readers.nodes import Node
from kermack.readers.size_tables import Sizes
from kermack.readers.sizes import read_place_sizes
from kermack.readers.tables import is_table

PLACE_KEYS = ("places", "commuting", "away", "migration")
MAX_GROUPS = 2_000_000
DEFAULT_AWAY = 1 / 3
_MIGRATION_UNITS = ("rate", "people")


def build_places(node: Node, fields: Mapping[str, Node], density: bool) -> Population:
    places = fields["places"]
    if "size" in fields:
        raise fields["size"].error("places have their own sizes", "remove `size`")
    if fields.keys() & {"groups", "country"}:
        base = build_groups(node, fields, density)
        names, own = read_place_sizes(places, base.bands, wants_groups=base.ages is not None)
    else:
        is_by_group = "ages" in fields or (
            "contacts" in fields and not fields["contacts"].is_number
        )
        names, own = read_place_sizes(places, (), wants_groups=is_by_group)
        totals = own._replace(counts=own.counts.sum(axis=0)) if own.names else None
        whole = fields if totals else {**fields, "size": node.holding(1)}
        base = build_groups(node, whole, density, totals)
    crossed = bool(own.names or fields.keys() & {"groups", "country"})
    if len(names) * len(base.bands) > MAX_GROUPS:
        raise places.error(
            f"{len(names):,} places × {len(base.bands)} groups exceed the limit of {MAX_GROUPS:,}",
            "merge places, or regroup with `ages`",
        )
    if clash := set(names) & set(base.bands):
        raise places.error(f"{min(clash)!r} names both a place and a group", "rename one")
    if own.names:
        sizes = _by_band(own, base, places)
    elif base.sizes.any():
        sizes = apportion(base.sizes, own.counts[:, 0])
    else:
        raise fields["groups"].error("every group is empty", "give their shares of a place")
    residents = sizes.sum(axis=1)
    groups = tuple(f"{a}/{b}" for a in names for b in base.bands) if crossed else names
    commuting = _commuting(fields, names, residents)
    migration = _migration(fields["migration"], names, residents) if "migration" in fields else None
    return replace(base, groups=groups, sizes=sizes.ravel(), places=commuting, migration=migration)


def _by_band(own: Sizes, base: Population, node: Node) -> np.ndarray:
    """The places' own make-up as [place, band], regrouped if it is in finer age bands."""
    positions = positions_of(own.names, base.bands)
    if -1 not in positions:
        sizes = np.zeros((len(own.counts), len(base.bands)))
        np.add.at(sizes.T, positions, own.counts.T)
        return sizes
    if base.ages is not None and (wider := regrouped_sizes(own, base.ages.tolist(), node)):
        return wider.counts
    unknown = own.names[positions.index(-1)]
    raise node.error(f"unknown group {unknown!r}", suggest(unknown, base.bands))


def _commuting(fields: Mapping[str, Node], names: tuple[str, ...], residents: np.ndarray) -> Places:
    away = fields["away"].number(0, 1) if "away" in fields else DEFAULT_AWAY
    node = fields.get("commuting", fields["places"].holding({}))
    flows = _journeys(_read_flows(node, names), names)
    total = flows.away
    for place in np.flatnonzero(total > residents * (1 + 1e-12)):
        raise node.error(
            f"{names[place]!r} has more commuters ({total[place]:,.12g}) "
            f"than residents ({residents[place]:,.12g})",
            "check its size, and that the columns are origin, destination, people",
        )
    return replace(flows, shares=away * flows.shares / residents[flows.origins])


def _migration(node: Node, names: tuple[str, ...], residents: np.ndarray) -> Places:
    unit = _unit_of_migration(node, names)
    flows = _journeys(_read_flows(node, names, unit), names)
    if unit == "rate":
        return flows
    for place in flows.origins[residents[flows.origins] == 0]:
        raise node.error(f"people leave {names[place]!r}, where nobody lives", "give it a `rate`")
    return replace(flows, shares=flows.shares / residents[flows.origins])


def _unit_of_migration(node: Node, names: tuple[str, ...]) -> str:
    """Unlabelled numbers could be either, and the two differ by the size of a place."""
    if _is_a_table(node, names):
        units = {value_column(node, names, _MIGRATION_UNITS)}
    else:
        rows = node.value if node.is_list else [node]
        units = {unit for row in rows if row.is_mapping for unit in row.value} & {*_MIGRATION_UNITS}
        units = units if node.is_list and all(row.is_mapping for row in rows) else set()
    if len(units) != 1 or not (unit := units.pop()):
        raise node.error(
            "it is not clear whether migration is in people or for each resident",
            "give a table or a list of {origin, destination, rate}, or with `people` throughout",
        )
    return unit


def _journeys(flows: Entries, names: tuple[str, ...]) -> Places:
    """With the sum of each pair's flows as its share."""
    leaving = (flows.rows != flows.columns) & (flows.values > 0)
    pairs, pair = np.unique((flows.rows * len(names) + flows.columns)[leaving], return_inverse=True)
    origins, destinations = np.divmod(pairs, len(names))
    offsets = np.searchsorted(origins, np.arange(len(names) + 1)).astype(np.int64)
    sums = np.bincount(pair, flows.values[leaving], len(pairs)).astype(float)
    return Places(names, offsets, destinations.astype(np.int32), sums)


def _is_a_table(node: Node, names: tuple[str, ...]) -> bool:
    return is_table(node) or (
        node.is_mapping and {"origin", "destination"} <= node.value.keys() - set(names)
    )


def _read_flows(node: Node, names: tuple[str, ...], unit: str = "people") -> Entries:
    if _is_a_table(node, names):
        return read_matrices(node, names, "place")[""]
    if not node.is_list or _is_square(node, len(names)):
        return written_matrix(node, names, "place")
    position = {name: at for at, name in enumerate(names)}
    keys = ("origin", "destination", unit)
    flows = []
    for flow in node.items():
        parts = [flow.fields(keys, keys)[key] for key in keys] if flow.is_mapping else flow.items()
        if len(parts) != len(keys):
            raise flow.expected("[origin, destination, people]")
        for end in parts[:2]:
            if end.text() not in position:
                raise end.error(f"unknown place {end.text()!r}", suggest(end.text(), names))
        flows.append((position[parts[0].text()], position[parts[1].text()], parts[2].number(0)))
    origins, destinations, people = np.array(flows, dtype=float).reshape(-1, 3).T
    return Entries(origins.astype(np.int64), destinations.astype(np.int64), people)


def _is_square(node: Node, size: int) -> bool:
    """Whether a list is a matrix. Three flows between three numbered places have its shape."""
    rows = node.items()
    if not rows or not all(row.is_list and all(x.is_number for x in row.value) for row in rows):
        return False
    if any(len(row.value) != 3 for row in rows):
        return True
    return len(rows) == size == 3 and not any(row.value[i].value for i, row in enumerate(rows))
