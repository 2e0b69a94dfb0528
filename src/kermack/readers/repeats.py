"""Long tables: which columns tell apart the rows that share a time or a group."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from kermack.errors import ScenarioError
from kermack.readers.columns import Table
from kermack.readers.wording import as_yaml

TALLY_ADVICE = (
    "add `tally: day` (or week, or month), which counts rows into `count`, and adds up any other "
    "column that is observed"
)
_LABEL = re.compile(r"(?i)id\b|code|fips|age|sex|region|group|location|year|time|variant")
_CODE = re.compile(r"(?i)id\b|code|iso|fips")
# Rows that differ in these count different things, or one thing again, so their sum means nothing.
_NOT_PARTS = re.compile(
    r"(?i)indicator|metric|measure|variable|variant|target|"
    r"(^|[^a-z])(unit|as.?of|issue|version|year|time|date)"
)


def crossed(*codes: np.ndarray) -> np.ndarray:
    """One code from 0 for each combination of these."""
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for code in codes:
        own = np.unique(code, return_inverse=True)[1]
        joint = np.unique(joint * (own.max(initial=0) + 1) + own, return_inverse=True)[1]
    return joint


def _count(*codes: np.ndarray) -> int:
    return int(crossed(*codes).max(initial=-1)) + 1


def summed_columns(table: Table) -> list[str]:
    """The columns that the option `sum` names."""
    given = table.options.get("sum")
    return [table.find(name) for name in given.one_or_more()] if given else []


def telling_columns(
    table: Table, keys: np.ndarray, summed: Sequence[str], skipped: Collection[str]
) -> list[str]:
    """The columns in which rows of one key differ, apart from `summed` and their other names."""
    parts = crossed(keys * 0, *(table.codes(name)[0] for name in summed))
    names = [name for name in table.named_once() if name not in skipped and name not in summed]
    words = {name: table.codes(name)[0] for name in names if not table.holds_numbers(name)}
    # A column such as the state of each county groups the parts, though it tells no rows apart.
    found = [
        name
        for name, codes in words.items()
        if 0 < codes.max(initial=0) < parts.max() and _count(parts, codes) == parts.max() + 1
    ]
    joint = crossed(keys, parts)
    for candidates in (words, {x: table.codes(x)[0] for x in names if x not in words}):
        while candidates and _count(joint) < len(joint):
            gains = {name: _count(joint, codes) for name, codes in candidates.items()}
            if candidates is not words:  # other counts differ between rows too, but at random
                labelling = (x for x in gains if _LABEL.search(x) or _is_grid(joint, candidates[x]))
                gains = {name: gains[name] for name in labelling}
            best = max(gains, key=lambda x: (gains[x], not _CODE.search(x)), default=None)
            if best is None or gains[best] == _count(joint):
                break
            found.append(best)
            joint = crossed(joint, candidates.pop(best))
    return sorted(set(found), key=table.columns.index)


def _is_grid(keys: np.ndarray, codes: np.ndarray) -> bool:
    return _count(keys) > 1 and _count(keys) * _count(codes) == len(keys) == _count(keys, codes)


def first_repeat(keys: np.ndarray) -> int | None:
    """The first row whose key an earlier row has."""
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None


def ways_to_combine(table: Table, columns: Sequence[str], *keys: str) -> str:
    """How to make one row of those that differ in these columns: `where`, and these `keys`."""
    firsts = (next(filter(None, table.labels(name)), "") for name in columns)
    pairs = (f"{as_yaml(name)}: {as_yaml(x)}" for name, x in zip(columns, firsts, strict=True))
    ways = [f"pick one with `where: {{{', '.join(pairs)}}}`"]
    parts = [name for name in columns if are_parts(name)]
    if parts and "sum" in keys:
        every = [as_yaml(name) for name in (*summed_columns(table), *parts)]
        value = f"[{', '.join(every)}]" if every[1:] else every[0]
        ways.append(f"add them up with `sum: {value}`")
    if parts and "by" in keys:
        ways.append(f"fit a series to each with `by: {as_yaml(parts[0])}`")
    return ", or ".join(ways)


def are_parts(column: str) -> bool:
    """Whether rows that differ in this column can be parts of one count."""
    return not _NOT_PARTS.search(column)


def check_one_row_each(
    table: Table, keys: np.ndarray, what: str, skipped: Collection[str], *ways: str
) -> None:
    """Refuse rows that share a key, unless they differ only in the columns of `sum`."""
    row, summed = first_repeat(keys), summed_columns(table)
    if row is None:
        return
    if columns := telling_columns(table, keys, summed, skipped):
        if what == "time" and is_line_list(table, keys, [*summed, *columns]):
            raise table.error(
                "this time is listed twice, as in a line list",
                f"{TALLY_ADVICE}; `where` and `by` pick and split by {', '.join(columns[:4])}",
                row,
            )
        cause = f"this {what} is listed twice, in rows that differ in {', '.join(columns)}"
        raise table.error(cause, ways_to_combine(table, columns, *ways), row)
    joint = crossed(keys, *(table.codes(name)[0] for name in summed))
    if (row := first_repeat(joint)) is not None:
        raise _plain_repeat(table, joint, what, row)


def is_line_list(table: Table, keys: np.ndarray, columns: Sequence[str]) -> bool:
    """Whether even these columns leave rows alike, or few combinations of their labels occur."""
    codes = [table.codes(name)[0] for name in columns]
    has_ids = _count(keys) > 1 and any(_count(own) > 0.9 * len(table) for own in codes)
    is_sparse = bool(codes) and len(table) < 0.05 * _count(keys) * _count(*codes)
    return has_ids or is_sparse or _count(keys, *codes) < 0.9 * len(table)


def _plain_repeat(table: Table, keys: np.ndarray, what: str, row: int) -> ScenarioError:
    earlier = table.place(int((keys == keys[row]).argmax()))
    remedy = f"correct the {what} of one of them"
    if what == "time":
        remedy += "; or if each row is a case or a part of a count, add them up with `tally: day`"
    return table.error(f"this {what} is listed twice, first at {earlier}", remedy, row)
