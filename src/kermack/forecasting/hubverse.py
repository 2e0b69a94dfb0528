"""The hubverse's tables: quantile forecasts, and the counts that they are scored against."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from kermack.errors import suggest
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.nodes import Node
from kermack.readers.periods.column import read_periods
from kermack.readers.periods.labels import as_dates
from kermack.readers.periods.periods import Periods
from kermack.readers.series.timed_table import open_unfiltered, timed_table
from kermack.readers.tables import TABLE_KEYS, open_table
from kermack.readers.wording import listed

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
END, LEVEL, MODEL = "target_end_date", "output_type_id", "model_id"
_OUTPUT = ("output_type", LEVEL, "value")
_OUTPUT_TYPES = ("quantile", "mean", "median", "cdf", "pmf", "sample", "point")
_ORIGINS = ("reference_date", "origin_date", "forecast_date")
_USUAL_IDS = ("target", "horizon", "location")
_COUNTS = ("value", "observation", "oracle_value")
_SUFFIXES = (".csv", ".gz", ".parquet")
_SUBMISSION = re.compile(r"\d{4}-\d\d-\d\d-([^.]+)\..*")


def read_quantiles(source: Node) -> pd.DataFrame:
    """A table, a list of them or a hub's folder: its task ids, LEVEL and `value`."""
    if (
        source.is_text
        and (folder := source.origin.folder / os.path.expanduser(source.value)).is_dir()
    ):
        files = sorted(x for x in folder.rglob("*") if x.suffix in _SUFFIXES)
        source = source.holding([source.holding(str(file)) for file in files])
    frames = [_quantiles_in(node) for node in source.one_or_more()]
    if not any(len(frame) for frame in frames):
        raise source.error(
            "there are no quantile forecasts with a target's date here",
            f"give rows whose output_type is quantile, with a {END}",
        )
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)


def _opened(source: Node) -> Node:
    """A Parquet file as a DataFrame; the table reader takes everything else."""
    if not (source.is_text and source.value.endswith(".parquet")):
        return source
    try:
        return source.holding(pd.read_parquet(source.path()))
    except ImportError:
        raise source.error("Parquet files need 'pyarrow'", "run: pip install pyarrow") from None
    except (OSError, ValueError) as error:
        raise source.error(f"cannot read this as Parquet ({error})", "check the file") from None


def _quantiles_in(source: Node) -> pd.DataFrame:
    table = open_table(_opened(source))
    kind, level, value, end = (table.find(name) for name in (*_OUTPUT, END))
    table = table.take(_are_quantiles(table) & (table.texts(end) != ""))
    if not len(table):
        return pd.DataFrame()
    levels, values = table.numbers(level), table.numbers(value)
    for row in np.flatnonzero(~((levels > 0) & (levels < 1)) | np.isnan(values))[:1].tolist():
        cause = "a quantile needs a value, and a level between 0 and 1"
        raise table.error(cause, "correct this row", row)
    usual = {name_key(name): name for name in (END, MODEL, *_ORIGINS, *_USUAL_IDS)}
    tasks = (x for x in table.named_once() if x not in (kind, level, value))
    names = (usual.get(name_key(column), column) for column in tasks)
    frame = pd.DataFrame({name: _task_id(table, name) for name in names})
    named = source.is_text and _SUBMISSION.fullmatch(Path(source.value).name)
    if named and MODEL not in frame:
        frame.insert(0, MODEL, named[1])
    return frame.assign(**{LEVEL: levels.round(9), "value": values})


def _are_quantiles(table: Table) -> np.ndarray:
    """By row. One that was passed over for its spelling would change its forecast's score."""
    rows, kinds = pd.factorize(table.labels("output_type"))
    keys = np.array([name_key(kind) for kind in kinds])
    for k in np.flatnonzero(~np.isin(keys, _OUTPUT_TYPES))[:1]:
        remedy = suggest(kinds[k], _OUTPUT_TYPES)
        raise table.error(f"unknown output_type {kinds[k]!r}", remedy, int(np.argmax(rows == k)))
    return np.asarray(keys[rows] == "quantile")


def _task_id(table: Table, name: str) -> np.ndarray:
    if name in (END, *_ORIGINS):
        return times_of(read_periods(table, (name,)))
    if name == "horizon":
        return pd.to_numeric(table.numbers(name), downcast="integer")
    return table.labels(name)


def times_of(periods: Periods) -> np.ndarray:
    return as_dates(periods.ends) if periods.is_dated else periods.ends


def label_key(labels: pd.Series) -> pd.Series:
    """Labels as they are matched: a spreadsheet turns the code 01 into 1."""
    return labels.map({x: re.sub(r"^0+(?=\d+$)", "", str(x)) for x in labels.unique()})


def read_truth(source: Node, tasks: pd.DataFrame) -> pd.DataFrame:
    """`observed`, by END and those other columns of `tasks` that the table tells apart."""
    table = open_unfiltered(_opened(source), {}, (*TABLE_KEYS, "time", "weeks"))
    if table.has("output_type"):  # a hub's oracle output
        table = table.take(_are_quantiles(table))
    own = {"time": source.holding(END)} if table.has(END) and "time" not in table.options else {}
    timed = timed_table(table, own, None, "day", dated=True)
    table, ends = timed.table, times_of(timed.periods())
    if ends.dtype.kind != tasks[END].dtype.kind:
        raise table.error("only one of the forecasts and the truth is dated", "date both")
    labelled = (x for x in tasks if x not in (END, MODEL, "horizon", *_ORIGINS))
    columns = {x: found for x in labelled if (found := _label_column(table, tasks[x], timed.time))}
    if "location" in {*tasks} - columns.keys() and tasks["location"].nunique() > 1:
        raise table.error("no column holds the forecasts' locations", "call one `location`")
    frame = pd.DataFrame({END: ends} | {x: table.labels(column) for x, column in columns.items()})
    targets = [] if "target" in columns or "target" not in tasks else tasks["target"].unique()
    if len(targets) and all(map(table.has, targets)):
        frame = pd.concat([frame.assign(target=x, observed=table.numbers(x)) for x in targets])
    elif len(targets) > 1:
        cause = f"the truth does not say which of the targets {listed(targets)} it counts"
        raise table.error(cause, "give it a column `target`, or score one target at a time")
    else:
        frame["observed"] = table.numbers(_count_column(table, [*timed.time, *columns.values()]))
    frame = frame.dropna().drop_duplicates()
    for row in frame.index[frame.duplicated(frame.columns.drop("observed"))][:1]:
        cause = "the truth has two different counts for this date and place"
        raise table.error(cause, "keep one row for each", row)
    return frame


def _label_column(table: Table, labels: pd.Series, time: tuple[str, ...]) -> str | None:
    """The column of the same name; or for places, another that holds them all."""
    if table.has(name := str(labels.name)):
        return table.find(name)
    others = (x for x in table.named_once() if name == "location" and x not in time)
    return next((x for x in others if set(labels.unique()) <= set(table.labels(x))), None)


def _count_column(table: Table, taken: list[str]) -> str:
    numeric = [x for x in table.named_once() if x not in taken and table.holds_numbers(x)]
    if found := table.first_of(_COUNTS) or (len(numeric) == 1 and numeric[0]):
        return found
    raise table.error("it is not clear which column holds the counts", "call it `value`")
