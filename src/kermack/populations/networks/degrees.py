"""The degrees of a configuration model: a list, shares by degree, a table or a distribution."""

from collections.abc import Callable

import numpy as np

from kermack.populations.groups import apportion
from kermack.populations.networks.kernels import shuffle
from kermack.readers.labels import amounts
from kermack.readers.nodes import Node
from kermack.readers.tables import is_table, open_table
from kermack.sampling.streams import stream_keys

_ARGUMENTS = {
    "fixed": ("value",),
    "poisson": ("mean",),
    "negative-binomial": ("mean", "dispersion"),
    "integers": ("low", "high"),
    "power-law": ("exponent", "low", "high"),
}
_SHARE = ("share", "count", "nodes", "probability", "frequency")


def read_degrees(node: Node, size: Callable[[], int], key: np.uint64) -> np.ndarray:
    """A degree for each node, with an even sum. `size` is asked only where a list does not tell."""
    values, shares = _declared(node, size)
    if shares is None:
        if values.sum() % 2:
            raise node.error("the degrees add up to an odd number", "change one of them by 1")
        return values
    if not shares.sum() > 0:
        raise node.error("no degree has a share of the nodes", "give one a share above 0")
    if node.is_mapping and "dist" in node.value:
        uniforms = stream_keys(int(key), np.arange(size())) / 2.0**64
        degrees = values[np.searchsorted(np.cumsum(shares / shares.sum())[:-1], uniforms)]
    else:
        degrees = np.repeat(values, apportion(shares, np.array([size()]))[0].astype(np.int64))
        shuffle(~key, degrees)
    degrees[(degrees > 0).argmax()] -= degrees.sum() % 2
    return degrees


def _declared(node: Node, size: Callable[[], int]) -> tuple[np.ndarray, np.ndarray | None]:
    """Degrees, with their shares of the nodes unless there is one for each node."""
    values, shares = [], None
    if is_table(node):
        table = open_table(node, known=("degree", "k", "node", *_SHARE))
        if not table.headed and len(table.columns) != 1:
            raise table.error("the columns have no names", "use `columns: [degree, count]`, say")
        column = table.first_of(("degree", "k", "1")) or table.find("degree")
        degrees = amounts(table, column, "the degree")
        if (wrong := (degrees != np.floor(degrees)) | (degrees >= 2**31)).any():
            row = int(wrong.argmax())
            raise table.error(f"{degrees[row]:g} cannot be a degree", "give a whole number", row)
        share = table.first_of(_SHARE)
        return degrees.astype(np.int32), amounts(table, share, "the share") if share else None
    if node.is_list:
        values = [item.integer(0, 2**31 - 1) for item in node.items()]
    elif "dist" in node.entries():
        return _distribution(node, size())
    else:
        for degree, entry in node.entries().items():
            if not degree.isdecimal() or int(degree) >= 2**31:
                raise entry.error(f"{degree!r} is not a degree", "write {degree: share, ...}")
            values.append(int(degree))
        shares = np.array([entry.number(0) for entry in node.entries().values()])
    return np.array(values, dtype=np.int32), shares


def _distribution(node: Node, size: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy import stats

    kind = node.entries()["dist"].choice(_ARGUMENTS, "degree distribution")
    fields = node.fields(("dist", *_ARGUMENTS[kind]), required=_ARGUMENTS[kind])
    if kind == "fixed":
        return np.array([fields["value"].integer(0, size - 1)], dtype=np.int32), np.ones(1)
    if "low" in fields:
        low = fields["low"].integer(kind == "power-law", size - 1)
        values = np.arange(low, fields["high"].integer(low, size - 1) + 1, dtype=np.int32)
        exponent = fields["exponent"].number(0, 20) if kind == "power-law" else 0.0
        return values, values.astype(float) ** -exponent
    mean = fields["mean"].number(0, size - 1)
    law = stats.poisson(mean)
    if kind == "negative-binomial":
        dispersion = fields["dispersion"].number(1e-6, 1e9)
        law = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    values = np.arange(min(law.isf(1e-12) + 1, size), dtype=np.int32)
    return values, law.pmf(values)
