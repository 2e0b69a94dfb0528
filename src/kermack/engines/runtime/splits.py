"""How those who change group are split over the groups that they reach, for every engine."""

from collections.abc import Sequence

import numpy as np

from kermack.jit.structs import Struct, row_type
from kermack.plan.maps import GroupMap, stacked

# The groups are laid out [block, `size`, `inner`], and the map's rows begin at `first`.
MAP = row_type(i8="first size inner")


class Splits(Struct):
    maps: np.ndarray  # MAP
    offsets: np.ndarray  # CSR by origin: `GroupMap.splits` of one map after another
    destinations: np.ndarray
    chances: np.ndarray  # each among those not yet passed over


def splits_of(maps: Sequence[GroupMap]) -> Splits:
    splits = [each.splits for each in maps]
    rows, firsts = stacked(splits)
    shapes = [(first, each.size, each.inner) for first, each in zip(firsts, splits, strict=True)]
    return Splits(np.array(shapes, MAP), rows.offsets.astype(np.int64), rows.columns, rows.values)
