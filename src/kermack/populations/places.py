"""Places linked by commuting, alone or crossed with groups."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import suggest
from kermack.populations.ages import regrouped_sizes
from kermack.populations.groups import apportion, build_groups
from kermack.populations.population import Places, Population
from kermack.readers.labels import positions_of
from kermack.readers.matrices import Entries, read_matrices, written_matrix
from kermack.readers.nodes import Node
from kermack.readers.size_tables import Sizes
from kermack.readers.sizes import read_place_sizes
from kermack.readers.tables import is_table

PLACE_KEYS = ("places", "commuting", "away")
MAX_GROUPS = 2_000_000
DEFAULT_AWAY = 1 / 3


def build_places(node: Node, fields: Mapping[str, Node], density: bool) -> Population:
    places = fields["places"]
    if "size" in fields:
        raise fields["size"].error("places have their own sizes", "remove `size`")
    if fields.keys() & {"groups", "country"}:
        base = build_groups(node, fields, density)
        names, own = read_place_sizes(places, base.strata, wants_groups=base.ages is not None)
    else:
        is_by_group = "ages" in fields or (
            "contacts" in fields and not fields["contacts"].is_number
        )
        names, own = read_place_sizes(places, (), wants_groups=is_by_group)
        totals = own._replace(counts=own.counts.sum(axis=0)) if own.names else None
        whole = fields if totals else {**fields, "size": node.holding(1)}
        base = build_groups(node, whole, density, totals)
    crossed = bool(own.names or fields.keys() & {"groups", "country"})
    if len(names) * len(base.strata) > MAX_GROUPS:
        raise places.error(
            f"{len(names):,} places × {len(base.strata)} groups exceed the limit of {MAX_GROUPS:,}",
            "merge places, or regroup with `ages`",
        )
    if clash := set(names) & set(base.strata):
        raise places.error(f"{min(clash)!r} names both a place and a group", "rename one")
    if own.names:
        sizes = _by_stratum(own, base, places)
    elif base.sizes.any():
        sizes = apportion(base.sizes, own.counts[:, 0])
    else:
        raise fields["groups"].error("every group is empty", "give their shares of a place")
    residents = sizes.sum(axis=1)
    groups = tuple(f"{a}/{b}" for a in names for b in base.strata) if crossed else names
    commuting = _commuting(fields, names, residents)
    return replace(base, groups=groups, sizes=sizes.ravel(), places=commuting)


def _by_stratum(own: Sizes, base: Population, node: Node) -> np.ndarray:
    """The places' own make-up as [place, stratum], regrouped if it is in finer age bands."""
    positions = positions_of(own.names, base.strata)
    if -1 not in positions:
        sizes = np.zeros((len(own.counts), len(base.strata)))
        np.add.at(sizes.T, positions, own.counts.T)
        return sizes
    if base.ages is not None and (wider := regrouped_sizes(own, base.ages.tolist(), node)):
        return wider.counts
    unknown = own.names[positions.index(-1)]
    raise node.error(f"unknown group {unknown!r}", suggest(unknown, base.strata))


def _commuting(fields: Mapping[str, Node], names: tuple[str, ...], residents: np.ndarray) -> Places:
    away = fields["away"].number(0, 1) if "away" in fields else DEFAULT_AWAY
    node = fields.get("commuting", fields["places"].holding({}))
    flows = _read_flows(node, names)
    leaving = (flows.rows != flows.columns) & (flows.values > 0)
    pairs, pair = np.unique((flows.rows * len(names) + flows.columns)[leaving], return_inverse=True)
    commuters = np.bincount(pair, flows.values[leaving], len(pairs))
    origins, destinations = np.divmod(pairs, len(names))
    total = np.bincount(origins, commuters, len(names))
    for place in np.flatnonzero(total > residents * (1 + 1e-12)):
        raise node.error(
            f"{names[place]!r} has more commuters ({total[place]:,.12g}) "
            f"than residents ({residents[place]:,.12g})",
            "check its size, and that the columns are origin, destination, people",
        )
    offsets = np.searchsorted(origins, np.arange(len(names) + 1)).astype(np.int64)
    shares = away * commuters / residents[origins]
    return Places(names, offsets, destinations.astype(np.int32), shares)


def _read_flows(node: Node, names: tuple[str, ...]) -> Entries:
    if is_table(node):
        return read_matrices(node, names, "place")[""]
    if node.is_mapping and {"origin", "destination"} <= node.value.keys() - set(names):
        return read_matrices(node, names, "place")[""]
    if not node.is_list or _is_square(node, len(names)):
        return written_matrix(node, names, "place")
    position = {name: at for at, name in enumerate(names)}
    keys = ("origin", "destination", "people")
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
