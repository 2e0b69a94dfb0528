"""Results side by side, and their paired differences."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from kermack.comparison.alternatives import BASELINE
from kermack.comparison.endings import Ending
from kermack.readers.wording import listed
from kermack.results.result import BaseResult, finite, layout_of, summary_arrays
from kermack.scenario.outcomes import BUILT_IN

if TYPE_CHECKING:
    import pandas as pd

Value = TypeVar("Value")

# Each built-in difference from the first result: its column, its outcome, and a benefit's sign.
DIFFERENCES = (
    ("infections_averted", "infections", -1),
    ("peak_averted", "peak", -1),
    ("peak_delay", "peak_time", 1),
)
UNFITTED = (
    "Not fitted: the scenario describes a fit, but these runs take its parameters as they are "
    "written, which may be only starting guesses."
)
_MEANINGS = {
    Ending.RUNNING: "The epidemic has not ended under {}, so what is averted may only be delayed.",
    Ending.ENDEMIC: "The infection is endemic under {}: it never ends, so what is averted "
    "depends on how long one counts.",
    Ending.IMPORTED: "Cases keep coming in from outside under {}, so what is averted depends on "
    "how long one counts.",
}


class ByName(dict[str, Value]):
    """The first also answers to 'baseline', whatever `label` calls it."""

    def __missing__(self, name: str) -> Value:
        if name != BASELINE:
            raise KeyError(name)
        return next(iter(self.values()))


class BaseComparison:
    """A Comparison's data, as views and stored files read it."""

    def __init__(
        self,
        name: str,
        results: Mapping[str, BaseResult],
        sweep: Mapping[str, list[Any]],
        of_engines: bool,
        endings: Mapping[str, Ending],
        is_unfitted: bool,
    ) -> None:
        self.name = name
        self.results = results
        self.sweep = sweep  # its points are the last results, with the last path varying fastest
        self._of_engines = of_engines
        self._endings = endings  # empty if a file of an earlier release does not say
        self._is_unfitted = is_unfitted  # its scenario has a `fit` section, which was not used

    @cached_property
    def _references(self) -> dict[str, str]:
        return references_among(self.results)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each result: mean outcomes, and mean differences from the first.

        `_low` and `_high` span the central 95% of the run-by-run differences, and `_se` is the
        standard error of their mean. Alternatives on different engines get a column `engine`.
        """
        import pandas as pd

        first = summary_arrays(next(iter(self.results.values())))
        rows = [_row(result, first) for result in self.results.values()]
        table = pd.DataFrame(rows, index=pd.Index(list(self.results), name="name"))
        if has_mixed_engines(self):
            table["engine"] = [result.engine for result in self.results.values()]
        return table

    def summary(self) -> dict[str, Any]:
        """Summarise the comparison.

        Returns:
            Plain values for JSON: the `table`, whose figures hold by the time `until`; `endings`,
            which says of each epidemic whether it is then "over", "running", "endemic" or
            "imported"; `notes` on what to bear in mind; and each result's summary under `results`.

        Example:
            >>> km.compare("flatten-the-curve").summary()["table"]["baseline"]["peak_time"]
            32.0
        """
        table, engines = self.table.to_dict("index"), {r.engine for r in self.results.values()}
        first = next(iter(self.results.values()))
        return {
            "name": self.name,
            "seed": first.seed,
            "engine": engines.pop() if len(engines) == 1 else None,
            "until": float(first.times[-1]),
            "table": {
                name: {key: v if key == "engine" else finite(v) for key, v in row.items()}
                for name, row in table.items()
            },
            "endings": {name: str(ending) for name, ending in self._endings.items()},
            "notes": [*fit_notes(self), *ending_notes(self)],
            "results": {name: result.summary() for name, result in self.results.items()},
        }

    def __repr__(self) -> str:
        (name, first), references = next(iter(self.results.items())), references_of(self)
        own = dict.fromkeys(
            o.name for r in self.results.values() for o in layout_of(r).own_outcomes
        )
        shown = self.table[[*BUILT_IN, *own, "infections_averted"]].copy()
        unlike = [other for other in self.results if references.get(other) != name != other]
        shown.loc[unlike, "infections_averted"] = np.nan
        if has_mixed_engines(self):
            shown["engine"] = self.table["engine"]
        rows = shown.to_string(max_rows=30, float_format="{:,.6g}".format, na_rep="–")
        heading = f"<Comparison {self.name!r}, by {first.calendar.unit} {first.times[-1]:g}>"
        return "\n".join([heading, rows, *ending_notes(self), *fit_notes(self)])


def is_of_engines(comparison: BaseComparison) -> bool:
    return comparison._of_engines


def endings_in(comparison: BaseComparison) -> Mapping[str, Ending]:
    return comparison._endings


def ending_notes(comparison: BaseComparison) -> list[str]:
    """What must be said beside 'averted', where an epidemic is not over."""
    if comparison._of_engines:
        return []
    notes, paired = [], {name for pair in references_of(comparison).items() for name in pair}
    for kind, meaning in _MEANINGS.items():
        names = [n for n, ending in comparison._endings.items() if ending is kind and n in paired]
        if names:
            is_all = len(names) == len(comparison.results)
            every = "any alternative" if kind is Ending.RUNNING else "every alternative"
            notes.append(meaning.format(every if is_all else listed(map(repr, names), 3)))
    return notes


def fit_notes(comparison: BaseComparison) -> list[str]:
    return [
        f"{UNFITTED} To compare fitted ones, give --fit or a saved fit."
    ] * comparison._is_unfitted


def references_of(comparison: BaseComparison) -> dict[str, str]:
    return comparison._references


def references_among(results: Mapping[str, BaseResult]) -> dict[str, str]:
    """For each result, the first with the same people over the same time, unless it is that one.

    Only between those does 'averted' mean anything. Results that differ in their engines as well
    as their people are a gallery, such as the classroom games, and none is set against another.
    """
    kinds = {(layout_of(result).people, result.engine) for result in results.values()}
    if all(len(set(each)) > 1 for each in zip(*kinds, strict=True)):
        return {}
    firsts: dict[Any, str] = {}
    found = {}
    for name, result in results.items():
        layout = layout_of(result)
        kind = layout.people, layout.has_people_at_risk, layout.times[-1], layout.calendar
        if (first := firsts.setdefault(kind, name)) != name:
            found[name] = first
    return found


def has_mixed_engines(comparison: BaseComparison) -> bool:
    """Whether alternatives, and not only engines, are set side by side on different engines."""
    return not comparison._of_engines and len({r.engine for r in comparison.results.values()}) > 1


def paired_change(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`own` less `other`, run by run. A lone run stands against every run of the other."""
    pairs = min(len(own), len(other)) if min(len(own), len(other)) > 1 else None
    with np.errstate(invalid="ignore"):
        return own[:pairs] - other[:pairs]


def _row(result: BaseResult, first: Mapping[str, np.ndarray]) -> dict[str, float]:
    outcomes = summary_arrays(result)
    row = {name: _mean(outcomes[name]) for name in BUILT_IN}
    for column, name, sign in DIFFERENCES:
        row |= _difference(column, sign * paired_change(outcomes[name], first[name]))
    for outcome in layout_of(result).own_outcomes:
        name, values = outcome.name, outcomes[outcome.name]
        row[name] = _mean(values)
        if outcome.may_not_happen:
            row[f"{name}_chance"] = float(np.isfinite(values).mean())
        if name in first:
            row |= _difference(f"{name}_averted", paired_change(first[name], values))
    return row


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)] if len(values) > 1 else values
    return float(known.mean()) if len(known) else np.nan


def _difference(column: str, change: np.ndarray) -> dict[str, float]:
    if len(change) > 1:
        change = change[np.isfinite(change)]
    if len(change) > 1:
        low, high = np.quantile(change, (0.025, 0.975))
        figures = [change.mean(), low, high, change.std(ddof=1) / np.sqrt(len(change))]
    else:
        figures = [change[0] if len(change) else np.nan] * 3 + [np.nan]
    endings = ("", "_low", "_high", "_se")
    return {column + ending: value + 0.0 for ending, value in zip(endings, figures, strict=True)}
