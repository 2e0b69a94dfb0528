"""Results as tables, and tables as CSV files."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from kermack.atomic import PathLike, atomically
from kermack.errors import printable
from kermack.results.quantiles import LEVELS
from kermack.results.result import (
    BaseResult,
    curve_by_run,
    curve_quantiles,
    has_curves,
    layout_of,
    output_of,
)

_ROWS_A_CHUNK = 200_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def trajectory_table(result: BaseResult) -> pd.DataFrame:
    return next(trajectory_chunks(result, rows=None))


def trajectory_chunks(
    result: BaseResult, rows: int | None = _ROWS_A_CHUNK
) -> Iterator[pd.DataFrame]:
    """The table of trajectories a few runs at a time; of outcomes, if nothing else was kept."""
    if not has_curves(result):
        yield result.outcomes.reset_index()
        return
    layout, by_run = layout_of(result), output_of(result).counts is not None
    key, labels = ("run", np.arange(result.runs)) if by_run else ("quantile", np.array(LEVELS))
    counts, flows = (
        (curve_by_run if by_run else curve_quantiles)(result, n) for n in ("counts", "flows")
    )
    times, groups = len(layout.times), len(layout.groups)
    step = len(labels) if rows is None else max(1, rows // (times * groups))
    for first in range(0, len(labels), step):
        part = slice(first, first + step)
        moments = np.tile(np.repeat(np.arange(times), groups), len(labels[part]))
        columns: dict[str, Any] = {
            key: np.repeat(labels[part], times * groups),
            "time": layout.times[moments],
        }
        if layout.calendar.start:
            columns["date"] = layout.calendar.dates(layout.times)[moments]
        for axis, by_group in {"group": layout.groups, **layout.axes}.items():
            columns[axis] = np.resize(np.array(by_group, dtype=object), len(moments))
        for names, values in ((layout.compartments, counts), (layout.transitions, flows)):
            for index, name in enumerate(names):
                columns[f"{name}_" if name in columns else name] = values[part, :, index].ravel()
        yield pd.DataFrame(columns)


def as_csv(table: pd.DataFrame, header: bool = True) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""
    safe = table.rename(columns=_as_cell)
    for name in safe.columns:
        if safe[name].dtype.kind not in "iufbM":
            safe[name] = safe[name].map(
                {text: _as_cell(text) for text in safe[name].dropna().unique()}
            )
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def write_csv(path: PathLike, chunks: Iterable[pd.DataFrame]) -> None:
    with atomically(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for index, chunk in enumerate(chunks):
            file.write(as_csv(chunk, header=index == 0))


def _as_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if value.lstrip(" ").startswith(_FORMULA_STARTS) else text
