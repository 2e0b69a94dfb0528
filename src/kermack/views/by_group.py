"""Where the epidemic falls under each alternative: a table of a few groups or places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kermack.results.readings import BUILT_IN_OUTCOMES
from kermack.results.result import BaseResult, layout_of, output_of, readings_of
from kermack.views.blocks import Block, Grid, Section, Text
from kermack.views.labels import ShownOutcome

_MOST_GROUPS = 6


def group_sections(
    results: Mapping[str, BaseResult], outcomes: Sequence[ShownOutcome]
) -> list[Section]:
    layouts = [layout_of(result) for result in results.values()]
    groups = layouts[0].groups
    if (
        not 1 < len(groups) <= _MOST_GROUPS
        or any(layout.groups != groups or layout.infected is None for layout in layouts)
        or any(output_of(result).counts is None for result in results.values())
    ):
        return []
    found = {name: _by_group(result) for name, result in results.items()}
    blocks: list[Block] = []
    for outcome in outcomes:
        # Where people may change group, its first size is not the number who were at risk in it.
        if outcome.name == "peak_time" or (outcome.name == "attack_rate" and not layouts[0].axes):
            rows = {
                name: [outcome.estimate(each[outcome.name]) for each in by_group]
                for name, by_group in found.items()
            }
            frame = pd.DataFrame.from_dict(rows, "index", columns=list(groups))
            blocks += [Text(f"{outcome.label}:"), Grid(frame, stacks_ranges=True)]
    return [Section("By group", blocks)] if blocks else []


def _by_group(result: BaseResult) -> list[dict[str, np.ndarray]]:
    readings = readings_of(result)
    found = [
        readings.read([replace(outcome, groups=(group,)) for outcome in BUILT_IN_OUTCOMES])
        for group in range(len(readings.layout.groups))
    ]
    # A place that the infection never reaches has no peak, least of all at time 0.
    return [x | {"peak_time": np.where(x["peak"] > 0, x["peak_time"], np.nan)} for x in found]
