"""The types of what kernels pass around."""

from typing import TYPE_CHECKING, Any, Self, dataclass_transform

import numpy as np

__all__ = ["LATER", "Pack", "Row", "Struct", "row_type", "table"]

Row = Any  # one element of a structured array, with its fields as attributes
Pack = Any  # a SIMD vector
LATER: Any = None  # in a Struct that is built once: a field that `_replace` fills for each batch

if TYPE_CHECKING:

    @dataclass_transform()
    class Struct:
        """A named tuple. Through a reference (see `refer`), kernels may assign its numbers."""

        def _replace(self, **changes: Any) -> Self: ...

else:
    from typing import NamedTuple as Struct


def row_type(**names_by_type: str) -> np.dtype:
    """A structured dtype, from each NumPy type code and the names of its fields."""
    fields = [(name, code) for code, names in names_by_type.items() for name in names.split()]
    return np.dtype(fields, align=True)


def table(kind: np.dtype, rows: list[dict[str, Any]]) -> np.ndarray:
    """A structured array in which each field that a row leaves out is 0."""
    names = kind.names or ()
    assert all(row.keys() <= set(names) for row in rows)
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], kind)
