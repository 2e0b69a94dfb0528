"""The files that --out writes."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from kermack.atomic import Writer
from kermack.comparison.comparison import BaseComparison, has_mixed_engines
from kermack.errors import Place, ScenarioError
from kermack.results.tables import trajectory_chunks, write_csv


class Heading(NamedTuple):
    """What a report begins with, where no scenario says."""

    name: str
    description: str


def check_writable(folder: Path) -> None:
    """Refuse before the work, and not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ScenarioError(
            f"cannot write into {str(folder)!r}",
            "name a folder that you may write to",
            Place(key="--out"),
        )


def text(make: Callable[[], str]) -> Writer:
    return lambda path: path.write_text(make() + "\n", encoding="utf-8")


def table(chunks: Iterable[pd.DataFrame]) -> Writer:
    return lambda path: write_csv(path, chunks)


def comparison_chunks(comparison: BaseComparison) -> Iterator[pd.DataFrame]:
    """Every result's trajectories under one header, though their models may differ."""
    results = comparison.results
    heads = (next(trajectory_chunks(result, rows=1)).columns for result in results.values())
    columns = list(dict.fromkeys(name for head in heads for name in head))
    for name, result in results.items():
        for chunk in trajectory_chunks(result):
            whole = chunk.reindex(columns=columns)
            if has_mixed_engines(comparison):
                whole.insert(0, "engine_" if "engine" in columns else "engine", result.engine)
            whole.insert(0, "alternative_" if "alternative" in columns else "alternative", name)
            yield whole
