"""Results side by side, and their paired differences."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.results.layout import OUTCOMES
from kermack.results.result import BaseResult, finite, outcome_arrays

if TYPE_CHECKING:
    import pandas as pd

# Each difference from the first result: its column, its outcome, and the sign of a benefit.
DIFFERENCES = (
    ("infections_averted", "infections", -1),
    ("peak_averted", "peak", -1),
    ("peak_delay", "peak_time", 1),
)


class BaseComparison:
    """A Comparison's data, as views and stored files read it."""

    def __init__(
        self,
        name: str,
        results: Mapping[str, BaseResult],
        sweep: Mapping[str, list[Any]],
        of_engines: bool,
    ) -> None:
        self.name = name
        self.results = results
        self.sweep = sweep  # its points are the last results, with the last path varying fastest
        self._of_engines = of_engines

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each result: mean outcomes, and mean differences from the first.

        `_low` and `_high` span the central 95% of the run-by-run differences, and `_se` is the
        standard error of their mean. Alternatives on different engines get a column `engine`.
        """
        import pandas as pd

        first = outcome_arrays(next(iter(self.results.values())))
        rows = [_row(outcome_arrays(result), first) for result in self.results.values()]
        table = pd.DataFrame(rows, index=pd.Index(list(self.results), name="name"))
        if has_mixed_engines(self):
            table["engine"] = [result.engine for result in self.results.values()]
        return table

    def summary(self) -> dict[str, Any]:
        """Summarise the comparison.

        Returns:
            The `table`, and each result's summary under `results`, as plain values for JSON.

        Example:
            >>> km.compare("flatten-the-curve").summary()["table"]["baseline"]["peak_time"]
            32.0
        """
        table, engines = self.table.to_dict("index"), {r.engine for r in self.results.values()}
        return {
            "name": self.name,
            "seed": next(iter(self.results.values())).seed,
            "engine": engines.pop() if len(engines) == 1 else None,
            "table": {
                name: {key: v if key == "engine" else finite(v) for key, v in row.items()}
                for name, row in table.items()
            },
            "results": {name: result.summary() for name, result in self.results.items()},
        }

    def __repr__(self) -> str:
        shown = self.table[[*OUTCOMES, "infections_averted", *["engine"] * has_mixed_engines(self)]]
        rows = shown.to_string(max_rows=30, float_format="{:,.6g}".format)
        return f"<Comparison {self.name!r}>\n{rows}"


def is_of_engines(comparison: BaseComparison) -> bool:
    return comparison._of_engines


def has_mixed_engines(comparison: BaseComparison) -> bool:
    """Whether alternatives, and not only engines, are set side by side on different engines."""
    return not comparison._of_engines and len({r.engine for r in comparison.results.values()}) > 1


def labelled_results(comparison: BaseComparison) -> Mapping[str, BaseResult]:
    """The results under the names that tables and plots show."""
    if not has_mixed_engines(comparison):
        return comparison.results
    return {f"{name} (on {result.engine})": result for name, result in comparison.results.items()}


def _row(outcomes: Mapping[str, np.ndarray], first: Mapping[str, np.ndarray]) -> dict[str, float]:
    row = {name: float(outcomes[name].mean()) for name in OUTCOMES}
    for column, outcome, sign in DIFFERENCES:
        own, other = outcomes[outcome], first[outcome]
        # A deterministic run stands against every run; otherwise runs pair as far as both go.
        pairs = min(len(own), len(other)) if min(len(own), len(other)) > 1 else None
        change = sign * (own[:pairs] - other[:pairs]) + 0.0
        low, high = (
            np.quantile(change, (0.025, 0.975)) if len(change) > 1 else (change[0], change[0])
        )
        error = change.std(ddof=1) / np.sqrt(len(change)) if len(change) > 1 else np.nan
        row |= {
            column: change.mean(),
            f"{column}_low": low,
            f"{column}_high": high,
            f"{column}_se": error,
        }
    return row
