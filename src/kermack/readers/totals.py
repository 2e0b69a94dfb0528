"""Rows that count again what other rows count: totals, and age bands within others."""

import re
from collections.abc import Sequence

import numpy as np

from kermack.errors import Place, warn
from kermack.readers.ages import age_bands, inner_bands
from kermack.readers.columns import Table
from kermack.readers.filters import is_chosen
from kermack.readers.wording import listed

_TOTAL = re.compile(
    r"(?i)\W*((grand |sub)?totals?|totale|sum|summe|(ins)?gesamt|zusammen|alle|tous|todos|ensemble|"
    r"overall|world|national|00?\+|all|(all|total|both)[ _-]?(ages?|age groups|persons|people|"
    r"population|sexes|usual residents|regions|areas|states|groups|categories)\b.*)\W*"
)
_TOTAL_OF = {"age": {"999"}, "sex": {"t", "both", "persons", "b"}}
_MOST_BANDS = 400


def is_total(label: str, column: str = "") -> bool:
    """Whether a label says that it is the total of the others in its column."""
    codes = _TOTAL_OF.get(column.lower(), ())
    return bool(_TOTAL.fullmatch(label)) or label.lower() in codes


def surplus_labels(
    table: Table, column: str, labels: Sequence[str], amounts: np.ndarray, places: Sequence[Place]
) -> list[int]:
    """The positions of the labels to leave out of a sum, each kind with a warning.

    `amounts` is [label, occasion], NaN where unknown. A total that `where` names is kept.
    """
    free = [at for at, label in enumerate(labels) if not is_chosen(table, column, label)]
    totals = [at for at in free if is_total(labels[at], column)]
    parts = [at for at in range(len(labels)) if at not in totals]
    if not parts:
        return []
    inner = _overlapping([labels[at] for at in parts], places[parts[0]])
    inner = [parts[at] for at in inner if parts[at] in free]
    parts = [at for at in parts if at not in inner]
    keeping = f"name the rows wanted in `where: {{{column}: [...]}}`" if column else "rename it"
    if not totals and (found := _sum_of_others([labels[at] for at in parts], amounts[parts])):
        at, is_sure = parts[found[0]], found[1]
        if at in free and is_sure:
            totals = [at]
        elif at in free:
            cause = f"{labels[at]!r} equals the sum of the others, but is counted beside them"
            warn(cause, f"to say whether it is their total, {keeping}", places[at])
    for at in totals:
        warn(f"{labels[at]!r} is a total, and is left out", f"to keep it, {keeping}", places[at])
        _warn_of_excess(labels[at], amounts[at], amounts[[x for x in parts if x != at]], places[at])
    if inner:
        named = listed(repr(labels[at]) for at in inner)
        cause = f"other age bands overlap {named}, which {'are' if inner[1:] else 'is'} left out"
        warn(f"{cause} so that nobody counts twice", f"to choose, {keeping}", places[inner[0]])
    return sorted(totals + inner)


def _overlapping(labels: list[str], place: Place) -> list[int]:
    if len(labels) > _MOST_BANDS:
        return []
    bands = {at: band for at, band in enumerate(age_bands(labels)) if band}
    is_numbered = all(re.fullmatch(r"(?i)[axy]?[\d.]+", labels[at]) for at in bands)
    if 2 * len(bands) <= len(labels) or is_numbered:
        return []
    inner = inner_bands(list(bands.values()))
    if inner is None:
        cause = "the age bands overlap in part, so some people count twice"
        warn(cause, "pick bands that do not with `where`", place)
    return [list(bands)[at] for at in inner or ()]


def _sum_of_others(labels: list[str], amounts: np.ndarray) -> tuple[int, bool] | None:
    """A label whose amounts are the sums of the others', and whether that is beyond chance."""
    if len(labels) < 3:
        return None
    at = int(np.nansum(amounts, axis=1).argmax())
    own = amounts[at][amounts[at] > 0]
    errors = np.abs(np.nansum(amounts[:, amounts[at] > 0], axis=0) - 2 * own)
    others = labels[:at] + labels[at + 1 :]
    if not len(own) or np.mean(errors <= 0.01 * own) < 0.9:
        return None
    bands = age_bands(labels) if len(labels) <= _MOST_BANDS else [None] * len(labels)
    are_bands = bands[at] is None and 3 * sum(map(bool, bands)) > 2 * len(others)
    is_unlike = are_bands or (not labels[at].isdecimal() and all(map(str.isdecimal, others)))
    if is_unlike or (len(others) > 4 and len(own) > 2):
        return at, True
    if (errors > 1e-9 * own).any():
        return None
    if len(own) > 1:
        return at, np.linalg.matrix_rank(np.nan_to_num(amounts), rtol=1e-2) > 1 and len(own) > 4
    if len(f"{own[0]:.0f}".rstrip("0")) > 3:  # round numbers add up by chance
        return at, True
    return (at, False) if at == 0 or (at == len(others) > 2) else None


def _warn_of_excess(label: str, total: np.ndarray, parts: np.ndarray, place: Place) -> None:
    stated, added = np.nansum(total), np.nansum(parts[:, ~np.isnan(total)])
    if added > 1.05 * stated > 0:
        warn(
            f"the other rows add up to {added / stated:.3g} times {label!r}, so they overlap or "
            "are rates",
            "pick the rows wanted with `where`",
            place,
        )
