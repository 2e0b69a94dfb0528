"""The partnerships that runs had, beside those asked for."""

from collections.abc import Mapping

from kermack.results.result import BaseResult
from kermack.views import numbers
from kermack.views.blocks import Grid, Section, Text


def partnership_sections(results: Mapping[str, BaseResult]) -> list[Section]:
    import pandas as pd

    rows = {}
    for name, result in results.items():
        for layer, row in () if result.partnerships is None else result.partnerships.iterrows():
            rows[f"{name}: {layer}" if len(results) > 1 else layer] = {
                label: f"{show(row[key])} ({show(row[f'{key}_asked'])})"
                for label, key, show in (
                    ("Partners a person", "mean_degree", "{:.2f}".format),
                    ("With several at once", "concurrency", numbers.share),
                    (f"Duration in {result.calendar.unit}s", "duration", numbers.figure),
                )
            }
    if not rows:
        return []
    said = (
        "What the runs achieved, and in brackets what was asked. Partners are counted at the end."
    )
    return [
        Section("Partnerships", [Grid(pd.DataFrame.from_dict(rows, orient="index")), Text(said)])
    ]
