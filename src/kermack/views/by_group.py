"""Where the epidemic falls under each alternative: a table of a few groups or places."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from kermack.results.readings import BUILT_IN_OUTCOMES
from kermack.results.result import BaseResult, layout_of, output_of, readings_of
from kermack.views.blocks import Block, Grid, Section, Text
from kermack.views.labels import shown_outcomes

_MOST_GROUPS = 6


def group_sections(results: Mapping[str, BaseResult]) -> list[Section]:
    layouts = [layout_of(result) for result in results.values()]
    groups, first = layouts[0].groups, next(iter(results.values()))
    if (
        not 1 < len(groups) <= _MOST_GROUPS
        or any(layout.groups != groups or layout.infected is None for layout in layouts)
        or any(output_of(result).counts is None for result in results.values())
    ):
        return []
    found = {name: _by_group(result) for name, result in results.items()}
    blocks: list[Block] = []
    for outcome in shown_outcomes(first).values():
        if outcome.name in ("attack_rate", "peak_time"):
            rows = {
                name: [outcome.estimate(each[outcome.name]) for each in by_group]
                for name, by_group in found.items()
            }
            frame = pd.DataFrame.from_dict(rows, "index", columns=list(groups))
            blocks += [Text(f"{outcome.label}:"), Grid(frame, stacks_ranges=True)]
    return [Section("By group", blocks)] if blocks else []


def _by_group(result: BaseResult) -> list[dict[str, np.ndarray]]:
    readings = readings_of(result)
    return [
        readings.read([replace(outcome, groups=(group,)) for outcome in BUILT_IN_OUTCOMES])
        for group in range(len(readings.layout.groups))
    ]
