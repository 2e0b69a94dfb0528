"""The weighted interval score (WIS) and its parts, coverage, and skill relative to a baseline."""

from typing import Any

import numpy as np
import pandas as pd

from kermack.errors import warn
from kermack.forecasting.hubverse import END, LEVEL, MODEL, label_key, read_quantiles, read_truth
from kermack.readers.nodes import Node
from kermack.readers.wording import counted

PARTS = ("overprediction", "underprediction", "dispersion")
_MEANS = ("wis", *PARTS, "absolute_error", "covered_50", "covered_95")
_GROUPINGS = (MODEL, "horizon", "location", "reference_date", "origin_date", "target")


def score_files(forecasts: Node, truth: Node, baseline: Node) -> pd.DataFrame:
    quantiles = read_quantiles(forecasts)
    observed = read_truth(truth, quantiles.drop(columns=[LEVEL, "value"]))
    scores = score_quantiles(quantiles, observed, forecasts)
    if not len(scores):
        raise truth.error(
            "the truth has no count for any forecast's date and place",
            f"check that its dates are the periods' last days, as {END} is, and its locations",
        )
    if baseline.value is None:
        return scores.assign(baseline_wis=np.nan)
    return beside(scores, read_quantiles(baseline), observed, baseline)


def score_quantiles(quantiles: pd.DataFrame, truth: pd.DataFrame, source: Node) -> pd.DataFrame:
    """A row for each forecast that has a truth."""
    names = list(quantiles.columns.drop([LEVEL, "value"]))
    rows = quantiles.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
    levels, columns = np.unique(quantiles[LEVEL], return_inverse=True)
    values = np.full((rows.max() + 1, len(levels)), np.nan)
    values[rows, columns] = quantiles["value"]
    if np.count_nonzero(~np.isnan(values)) < len(quantiles):
        cause = "a forecast lists one of its levels twice"
        raise source.error(cause, f"tell several models apart by a column `{MODEL}`")
    tasks = quantiles.iloc[np.unique(rows, return_index=True)[1]][names]
    observed = _looked_up(tasks, truth, "observed")
    tasks, values, observed = (x[~np.isnan(observed)] for x in (tasks, values, observed))
    if crossed := (values < np.fmax.accumulate(values, axis=1)).any(axis=1).sum():
        cause = f"the quantiles of {counted(crossed, 'forecast')} cross, and are scored as they are"
        warn(cause, "sort them", source.place)
    is_missing = np.isnan(values)
    if short := (is_missing & ~is_missing.all(axis=0)).any(axis=1).sum():
        cause = f"levels that others have are missing from {counted(short, 'forecast')}"
        warn(f"{cause}, so their scores are not alike", "give all the same levels", source.place)
    measures = _measures(levels, values, observed)
    return tasks.assign(observed=observed, **measures).reset_index(drop=True)


def _measures(levels: np.ndarray, values: np.ndarray, observed: np.ndarray) -> dict[str, Any]:
    """`values` is [forecast, level], and NaN at the levels that a forecast lacks."""

    def wis(outcome: np.ndarray) -> np.ndarray:
        excess = outcome[:, None] - values
        return np.asarray(2 * np.nanmean(excess * (levels - (excess < 0)), axis=1))

    def at(level: float) -> np.ndarray:
        return values[:, levels == level].sum(axis=1) if level in levels else observed * np.nan

    def covered(low: float, high: float) -> Any:
        is_inside = (at(low) <= observed) & (observed <= at(high))
        is_unknown = np.isnan(at(low) + at(high))
        return pd.arrays.BooleanArray(is_inside, is_unknown) if is_unknown.any() else is_inside

    middle = at(0.5)
    for row in np.flatnonzero(np.isnan(middle)):
        has = ~np.isnan(values[row])
        middle[row] = np.interp(0.5, levels[has], values[row, has])
    total, dispersion = wis(observed), wis(middle)  # a truth at the median pays for width alone
    return {
        "wis": total,
        "overprediction": (total - dispersion) * (middle > observed),
        "underprediction": (total - dispersion) * (middle < observed),
        "dispersion": dispersion,
        "absolute_error": abs(observed - at(0.5)),
        "covered_50": covered(0.25, 0.75),
        "covered_95": covered(0.025, 0.975),
    }


def _looked_up(tasks: pd.DataFrame, table: pd.DataFrame, column: str) -> np.ndarray:
    """For each task, `column` in the row of `table` that agrees with it on all the others."""
    names = list(table.columns.drop(column))

    def keyed(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(**{x: label_key(frame[x]) for x in names if frame[x].dtype.kind == "O"})

    return keyed(tasks[names]).merge(keyed(table), "left", on=names)[column].to_numpy(float)


def beside(
    scores: pd.DataFrame, baseline: pd.DataFrame, truth: pd.DataFrame, source: Node
) -> pd.DataFrame:
    """The scores with `baseline_wis`, which is NaN where the baseline made no such forecast."""
    theirs = score_quantiles(baseline, truth.filter([*baseline, "observed"]), source)
    names = [x for x in baseline if x in scores and x != MODEL]
    if "target" in names and scores["target"].nunique() == theirs["target"].nunique() == 1:
        names.remove("target")  # one thing under two names, since both have the same truth
    if theirs.duplicated(names).any():
        raise source.error("the baseline has several forecasts of one thing", "give one model's")
    found = _looked_up(scores, theirs[[*names, "wis"]], "wis")
    if np.isnan(found).all():
        remedy = "check its dates, horizons and locations"
        raise source.error("the baseline has none of these forecasts", remedy)
    return scores.assign(baseline_wis=found)


def groupings(scores: pd.DataFrame) -> list[str]:
    """The columns by which these scores are worth breaking down."""
    return [name for name in _GROUPINGS if name in scores and scores[name].nunique() > 1]


def mean_scores(scores: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """`relative_wis` is the ratio of mean scores, over the forecasts that the baseline made too."""
    keys = scores[by] if by else np.zeros(len(scores), int)
    paired = scores["wis"].where(scores["baseline_wis"].notna())
    groups = scores[[*_MEANS, "baseline_wis"]].astype(float).assign(paired=paired).groupby(keys)
    means = groups.mean()
    means.insert(0, "forecasts", groups.size())
    ratio = means.pop("paired") / means["baseline_wis"].where(means["baseline_wis"] > 0)
    return means.assign(relative_wis=ratio)


def score_summary(scores: pd.DataFrame) -> dict[str, Any]:
    def plain(means: pd.DataFrame) -> dict[str, Any]:
        cells = means.astype(object).where(means.notna(), None)
        return dict(cells.set_axis(means.index.astype(str)).to_dict("index"))

    (overall,) = plain(mean_scores(scores)).values()
    return overall | {f"by_{x}": plain(mean_scores(scores, x)) for x in groupings(scores)}
