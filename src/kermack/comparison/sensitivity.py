"""Sobol indices: the share of an outcome's variance that each uncertain input accounts for.

Saltelli's design runs two quasi-random samples A and B of the inputs, and for each input A with
that input taken from B. First-order indices use the estimator of Saltelli et al. (2010), and total
ones Jansen's. Where runs have chance of their own, every point runs on two streams of random
numbers. Products across the two streams then leave chance out, so that the inputs' indices are
those of the mean outcome, and what the two differ by is chance's share.
"""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack import progress
from kermack.comparison.alternatives import (
    BASELINE,
    bind_alternative_runs,
    on_one_engine,
)
from kermack.comparison.compare import prepare_with_one_step
from kermack.comparison.comparison import paired_change, references_among
from kermack.comparison.endings import endings_of, warn_of_running
from kermack.engines.catalogue import capabilities_of, settings_of
from kermack.ensemble.draws import Draws, typical
from kermack.ensemble.memory import check_fits
from kermack.ensemble.pool import open_pool
from kermack.ensemble.simulate import run_prepared, with_seed
from kermack.errors import KermackWarning
from kermack.plan.build import build_plan
from kermack.readers.nodes import from_python
from kermack.results.result import BaseResult, finite, summary_arrays
from kermack.scenario.outcomes import BUILT_IN
from kermack.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_RUNS, _MOST_RUNS = 16, 2**24
_TO_95_PERCENT = 1.96  # standard errors
_ROUNDING = 1e-7  # an outcome whose sd is below this share of its mean does not vary
_COLUMNS = ("first", "first_low", "first_high", "total", "total_low", "total_high")


@dataclass(frozen=True)
class Response:
    """What is analysed: an outcome of the baseline, or what an alternative averts of it."""

    outcome: str
    alternative: str | None = None

    @property
    def name(self) -> str:
        if self.alternative is None:
            return self.outcome
        column = "peak_delay" if self.outcome == "peak_time" else f"{self.outcome}_averted"
        return f"{column}[{self.alternative}]"


@dataclass(eq=False, repr=False)
class BaseSensitivity:
    """A Sensitivity's data, as views read it."""

    name: str
    runs: int
    simulations: int
    _results: Mapping[str, BaseResult]  # at the sample A
    _inputs: list[str]  # and last, if there are two streams, chance
    _responses: Mapping[Response, np.ndarray]  # [A, B and each input's mixture; stream; point]

    @cached_property
    def table(self) -> "pd.DataFrame":
        """By outcome and parameter: `first` and `total`, each with the `_low` and `_high` of a 95%
        interval. They are NaN for an outcome that does not vary, or that some runs lack."""
        import pandas as pd

        rows = np.vstack([sobol_indices(x) for x in self._responses.values()])
        levels = [response.name for response in self._responses], self._inputs
        index = pd.MultiIndex.from_tuples(
            [(outcome, name) for outcome in levels[0] for name in levels[1]],
            names=["outcome", "parameter"],
        )
        return pd.DataFrame(rows, index, _COLUMNS)

    def summary(self) -> dict[str, Any]:
        """Summarise the indices.

        Returns:
            Plain values for JSON, with the `table` by outcome and then by parameter.

        Example:
            >>> found = km.sensitivity("hospital-beds", runs=16, alternatives={})
            >>> list(found.summary()["table"]["deaths"]["stay"])
            ['first', 'first_low', 'first_high', 'total', 'total_low', 'total_high']
        """
        table: dict[str, dict[str, Any]] = {}
        for (outcome, name), row in self.table.to_dict("index").items():
            table.setdefault(outcome, {})[name] = {key: finite(v) for key, v in row.items()}
        first = self._results[BASELINE]
        return {
            "name": self.name,
            "engine": first.engine,
            "seed": first.seed,
            "runs": self.runs,
            "simulations": self.simulations,
            "until": float(first.times[-1]),
            "table": table,
        }

    def __repr__(self) -> str:
        totals = self.table["total"].unstack(sort=False)
        rows = totals.to_string(max_rows=30, float_format="{:.2f}".format, na_rep="–")
        return f"<Sensitivity {self.name!r}: total indices>\n{rows}"


def sample_of(
    found: BaseSensitivity,
) -> tuple[Mapping[str, BaseResult], dict[Response, np.ndarray]]:
    """Each alternative's runs at the first sample, and each response in the first stream."""
    return found._results, {key: x[0, 0] for key, x in found._responses.items()}


def sensitivity(
    scenario: Scenario, runs: int, scheduler: Any = None, posterior: Draws | None = None
) -> BaseSensitivity:
    """A fit's `posterior` is one input, since its parameters are not independent."""
    runs = from_python(runs, "runs").integer(_FEWEST_RUNS, _MOST_RUNS)
    scenario = with_seed(scenario).replace(keep="outcomes", events=None, sweep=None)
    named = on_one_engine(scenario)[0]
    plans = [build_plan(each) for each in named.values()]
    streams = 1 + any(capabilities_of(settings_of(p).engine).has_chance or p.walks for p in plans)
    uncertain = _uncertain_names(scenario, named, is_required=not posterior)
    inputs = [*uncertain, *[_unused("fit", uncertain)] * bool(posterior)]
    numbers = len(named) * (len(BUILT_IN) + len(scenario.outcomes)) * (len(inputs) + 2)
    check_fits(plans[0], 16 * numbers * streams * runs)
    baseline, responses = named[BASELINE], dict[Response, list[np.ndarray]]()
    with open_pool(baseline.settings.workers, scheduler) as pool, warnings.catch_warnings():
        for done, design in enumerate(_designs(len(inputs), runs, baseline.settings.seed)):
            progress.advance("Varying inputs", done, len(inputs) + 2)
            shares = dict(zip(inputs, np.tile(design, streams), strict=True))
            fitted = {
                n: x[(shares[inputs[-1]] * len(x)).astype(int)]
                for n, x in (posterior or {}).items()
            }
            jobs = {k: bind_alternative_runs(baseline, x, fitted, shares) for k, x in named.items()}
            if not done:
                runners = prepare_with_one_step({k: typical(job) for k, job in jobs.items()})
            results = {
                k: run_prepared(job, runners[k][0], pool, runs=streams * runs)
                for k, job in jobs.items()
            }
            for response, values in _responses(results):
                responses.setdefault(response, []).append(values.reshape(streams, runs))
            if not done:
                first = results
                if len(named) > 1:
                    ends = {k: endings_of(results[k], typical(job))[0] for k, job in jobs.items()}
                    warn_of_running(results, ends)
                warnings.simplefilter("ignore", KermackWarning)  # the rest would repeat these
    return BaseSensitivity(
        scenario.name,
        runs,
        (len(inputs) + 2) * len(named) * streams * runs,
        first,
        [*inputs, *[_unused("chance", inputs)] * (streams - 1)],
        {response: np.array(values, float) for response, values in responses.items()},
    )


def _uncertain_names(
    scenario: Scenario, named: Mapping[str, Scenario], is_required: bool
) -> list[str]:
    names = list(dict.fromkeys(name for each in named.values() for name in each.uncertain))
    if is_required and not names:
        section = scenario.section("uncertain")
        raise (section if section.line else scenario.root).error(
            "nothing is uncertain, so there is no variance to share out",
            "add a section such as uncertain: {beta: {dist: uniform, low: 0.3, high: 0.5}}",
        )
    return names


def _unused(name: str, taken: Collection[str]) -> str:
    return f"({name})" if name in taken else name


def _designs(inputs: int, runs: int, seed: int | None) -> Iterator[np.ndarray]:
    """A, B, and then A with each input from B: shares between 0 and 1, as [input, point]."""
    from scipy.stats import qmc

    points = qmc.Sobol(2 * inputs, seed=seed).random_base2(math.ceil(math.log2(runs)))[:runs]
    first, second = np.split(points.T + 2.0**-31, 2)  # the middles of their cells, so never 0
    yield from (first, second)
    for index in range(inputs):
        yield np.where(np.arange(inputs)[:, None] == index, second, first)


def _responses(results: Mapping[str, BaseResult]) -> Iterator[tuple[Response, np.ndarray]]:
    outcomes = summary_arrays(results[BASELINE])
    names = sorted(outcomes, key=lambda name: name in BUILT_IN)
    yield from ((Response(name), outcomes[name]) for name in names)
    for alternative, reference in references_among(results).items():
        own = summary_arrays(results[alternative])
        for name in names if reference == BASELINE else ():
            if name in own and name != "attack_rate":
                fall = paired_change(outcomes[name], own[name])
                yield Response(name, alternative), -fall if name == "peak_time" else fall


def sobol_indices(values: np.ndarray) -> np.ndarray:
    """[input, _COLUMNS] from values [A, B and each input's mixture; stream; point].

    Intervals are by the delta method. They take the points as independent, and so are wide for
    quasi-random ones.
    """
    streams, count = values.shape[1:]
    if not np.isfinite(values).all() or values[:2].std() <= _ROUNDING * abs(values[:2].mean()):
        return np.full((len(values) - 3 + streams, len(_COLUMNS)), np.nan)
    centred = values - values[:2].mean()
    squares, changes = (centred[:2] ** 2).mean(axis=(0, 1)), centred[2:] - centred[0]
    first = (centred[1, ::-1] * changes).mean(axis=1)
    total = (changes * changes[:, ::-1]).mean(axis=1) / 2
    terms = np.stack([first, total], axis=1)
    if streams == 2:
        chance = ((values[:, 0] - values[:, 1]) ** 2).mean(axis=0) / 2
        terms = np.concatenate([terms, [[chance, chance]]])
    indices = terms.mean(axis=-1) / squares.mean()
    errors = (terms - indices[..., None] * squares).std(axis=-1) / squares.mean() / np.sqrt(count)
    found = indices[..., None] + errors[..., None] * [0, -_TO_95_PERCENT, _TO_95_PERCENT]
    return np.clip(found, 0, 1).reshape(len(terms), -1)
