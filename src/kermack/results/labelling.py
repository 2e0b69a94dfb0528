"""Curves as labelled arrays."""

import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def labelled_by_run(
    name: str, values: np.ndarray, dimensions: tuple[str, ...], coordinates: Mapping[str, object]
) -> "xr.DataArray":
    """`dimensions` and `coordinates` are those that follow the runs."""
    blank = _blank(name, values.shape, dimensions, pickle.dumps(coordinates))
    labelled = blank.copy(deep=False, data=values)
    for label in labelled.coords.keys() - labelled.dims:  # unlike an index, it can be written to
        labelled.coords[label] = labelled.coords[label].variable.copy()
    return labelled


@lru_cache(maxsize=4)
def _blank(
    name: str, shape: tuple[int, ...], dimensions: tuple[str, ...], pickled: bytes
) -> "xr.DataArray":
    """Building the indexes takes longer than a small run, and a slider asks for the same ones."""
    import xarray as xr

    coordinates = {"run": np.arange(shape[0]), **pickle.loads(pickled)}
    return xr.DataArray(np.broadcast_to(0, shape), coordinates, ("run", *dimensions), name)
