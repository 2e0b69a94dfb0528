"""Rows that count again what other rows count: totals, and age bands within others."""

import re
from collections.abc import Sequence

import numpy as np

from kermack.errors import Place, warn
from kermack.readers.ages import age_bands, inner_bands
from kermack.readers.columns import Table
from kermack.readers.filters import is_chosen
from kermack.readers.wording import as_yaml, listed

_TOTAL = re.compile(
    r"(?i)\W*((grand |sub)?totals?|totale|sum|summe|(ins)?gesamt|zusammen|alle|tous|todos|ensemble|"
    r"overall|world|national|00?\+|all|(all|total|both)[ _-]?(ages?|age groups|persons|people|"
    r"population|sexes|usual residents|regions|areas|states|groups|categories)\b.*)\W*"
)
_TOTAL_OF = {"age": {"999"}, "sex": {"t", "both", "persons", "b"}}
# These head a table of their regions as often as they stand among other countries.
_NATION = re.compile(
    r"(?i)(the )?(usa?|u\.s\.|united (states|kingdom)|uk|england|scotland|wales|deutschland|spain|"
    r"germany|bund(esweit)?|france|ital(y|ia)|españa|canada|australia|eu(/eea|\d*)|country|state)"
)
_MOST_BANDS = 400


def is_total(label: str, column: str = "") -> bool:
    """Whether a label says that it is the total of the others in its column."""
    codes = _TOTAL_OF.get(column.lower(), ())
    return bool(_TOTAL.fullmatch(label)) or label.lower() in codes


def rows_without_surplus(
    table: Table, column: str, occasions: np.ndarray, amounts: np.ndarray
) -> np.ndarray:
    """Which rows to add up over a column. Rows of one occasion, such as a date, share a code."""
    (codes, labels), count = table.codes(column), occasions.max() + 1
    grid = np.bincount(codes * count + occasions, amounts, len(labels) * count).reshape(-1, count)
    places = [table.place(row) for row in np.unique(codes, return_index=True)[1].tolist()]
    return ~np.isin(codes, surplus_labels(table, column, labels, grid, places))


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
    keeping = (
        f"list the rows wanted in `where: {{{as_yaml(column)}: [...]}}`" if column else "rename it"
    )
    if not totals and (
        found := _sum_of_others(column, [labels[at] for at in parts], amounts[parts])
    ):
        at, is_sure = parts[found[0]], found[1]
        if at in free and is_sure:
            totals = [at]
        elif at in free:
            cause = f"{labels[at]!r} is as large as the others together, but is counted beside them"
            dropping = f"`where: {{{as_yaml(column)}: {{not: {as_yaml(labels[at])}}}}}`"
            remedy = f"if it is their total, add {dropping}; if not, {keeping}"
            warn(cause, remedy if column else "if it is their total, name it Total", places[at])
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


def _sum_of_others(column: str, labels: list[str], amounts: np.ndarray) -> tuple[int, bool] | None:
    """A label whose amounts are the sums of the others', and whether that is beyond chance."""
    if len(labels) < 3:
        return None
    at = int(np.nansum(amounts, axis=1).argmax())
    own = amounts[at][amounts[at] > 0]
    rest = np.nansum(amounts[:, amounts[at] > 0], axis=0) - own
    errors, others = np.abs(rest - own), labels[:at] + labels[at + 1 :]
    if not len(own) or not 0.75 * own.sum() < rest.sum() < 1.1 * own.sum():
        return None
    is_unlike = _is_unlike(labels[at], others)
    if np.mean(errors <= 0.01 * own) < 0.9:
        return (at, False) if is_unlike else None
    is_sex = column.lower() in ("sex", "gender") and len(others) == 2
    if is_unlike or is_sex or (len(others) > 4 and len(own) > 2):
        return at, True
    if (errors > 1e-9 * own).any():
        return None
    if len(own) > 1:
        return at, np.linalg.matrix_rank(np.nan_to_num(amounts), rtol=1e-2) > 1 and len(own) > 4
    if len(f"{own[0]:.0f}".rstrip("0")) > 3:  # round numbers add up by chance
        return at, True
    return (at, False) if at == 0 or (at == len(others) > 2) else None


def _is_unlike(label: str, others: list[str]) -> bool:
    """Whether a label is a word among age bands or codes, or a nation among its regions."""
    bands = age_bands([label, *others]) if len(others) < _MOST_BANDS else [None]
    if bands[0] is None and 3 * sum(map(bool, bands)) > 2 * len(others):
        return True
    if not label.isdecimal() and all(map(str.isdecimal, others)):
        return True
    return bool(_NATION.fullmatch(label)) and not any(map(_NATION.fullmatch, others))


def _warn_of_excess(label: str, total: np.ndarray, parts: np.ndarray, place: Place) -> None:
    stated, added = np.nansum(total), np.nansum(parts[:, ~np.isnan(total)])
    if added > 1.05 * stated > 0:
        warn(
            f"the other rows add up to {added / stated:.3g} times {label!r}, so they overlap or "
            "are rates",
            "pick the rows wanted with `where`",
            place,
        )
