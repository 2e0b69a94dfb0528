"""Forecasts' scores, overall and by horizon, place and date."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kermack.forecasting.scores import PARTS, groupings, mean_scores
from kermack.views.blocks import Block, Chart, Facts, Grid, Section, Text, percent
from kermack.views.curves import add_legend
from kermack.views.style import INK, colour, count_axis, date_axis, literal, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "model_id": "model",
    "location": "place",
    "reference_date": "date",
    "origin_date": "date",
}
_MOST_UPRIGHT_LABELS = 12
WIS_MEANING = (
    "The weighted interval score (WIS) is an absolute error that also charges for the width of the "
    "intervals, in the unit of the counts. Lower is better."
)


def plot_scores(scores: pd.DataFrame, by: str, ax: "Axes | None" = None) -> "Axes":
    ax, means = styled(ax), mean_scores(scores, by)
    if means.index.dtype.kind == "M":
        at = means.index.to_numpy()
        width = 0.8 * (np.diff(at).min() / np.timedelta64(1, "D") if len(at) > 1 else 1)
        date_axis(ax)
    else:
        if means.index.dtype.kind == "O":
            means = means.sort_values("wis", ascending=False)
        at, width = np.arange(len(means)), 0.8
        crowded: Any = {"rotation": 90, "fontsize": 7} if len(at) > _MOST_UPRIGHT_LABELS else {}
        ax.set_xticks(at, list(map(literal, means.index)), **crowded)
        ax.set_xlabel(_TITLES.get(by, by).capitalize())
    below = np.zeros(len(means))
    for index, part in enumerate(reversed(PARTS)):
        ax.bar(at, means[part], width, below, color=colour((5, 0, 1)[index]), label=part)
        below = below + means[part].to_numpy()
    if means["baseline_wis"].notna().any():
        ax.plot(at, means["baseline_wis"], "D", color=INK, markersize=4, label="baseline")
    count_axis(ax, "Mean WIS")
    add_legend(ax)
    return ax


def score_table(scores: pd.DataFrame, by: str) -> pd.DataFrame:
    means = mean_scores(scores, by)
    table = pd.DataFrame(
        {
            "forecasts": means["forecasts"],
            "WIS": means["wis"],
            "over the baseline's": means["relative_wis"].round(2),
            "50% held": means["covered_50"].map(percent),
            "95% held": means["covered_95"].map(percent),
        }
    )
    labels = pd.Index(means.index.astype(str), name=_TITLES.get(by, by))
    return table.dropna(axis=1, how="all").set_axis(labels)


def score_sections(scores: pd.DataFrame) -> list[Section]:
    means = mean_scores(scores).iloc[0]
    facts = [
        ("Forecasts", means["forecasts"]),
        ("Mean WIS", means["wis"]),
        *((f"  from {part}", means[part]) for part in PARTS),
        ("WIS over the baseline's", means["relative_wis"]),
        ("Absolute error of the median", means["absolute_error"]),
        ("Within the 50% interval", percent(means["covered_50"])),
        ("Within the 95% interval", percent(means["covered_95"])),
    ]
    shown = Facts([row for row in facts if not pd.isna(row[1])])
    sections = [Section("Scores", [shown, Text(WIS_MEANING)])]
    for by in groupings(scores):
        blocks: list[Block] = [
            Chart(partial(plot_scores, scores, by), size=(7.5, 3.2)),
            Grid(score_table(scores, by)),
        ]
        sections.append(Section(f"Scores by {_TITLES.get(by, by)}", blocks))
    return sections
