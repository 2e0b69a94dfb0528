"""Parameters that are drawn once a run, and the inputs that give each run its own row."""

import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from kermack import progress
from kermack.ensemble.memory import bytes_kept, check_fits
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import Plan
from kermack.plan.uncertain import uncertain_of
from kermack.sampling.streams import as_uniform, child_keys, stream_keys
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

Draws = Mapping[str, np.ndarray]  # values of parameters, one a run

_BYTES_BOUND_AT_ONCE = 32_000_000
_FEWEST_BOUND_AT_ONCE = 64
_BEYOND_ANY_RUN = 2**60


def draw_uncertain(
    scenario: Scenario, settings: Settings, but: Collection[str] = (), shares: Draws | None = None
) -> dict[str, np.ndarray]:
    """A value depends only on the seed, the run's number and the parameter's name.

    Alternatives that give a parameter different distributions take the same quantile of each,
    which is drawn unless `shares` gives it.
    """
    if not scenario.uncertain:
        return {}
    plan = build_plan(scenario, set(but) - scenario.uncertain.keys())
    assert settings.seed is not None
    check_fits(plan, bytes_kept(plan, settings, settings.runs))
    runs, draws = np.arange(settings.runs, dtype=np.uint64), {}
    for name, uncertain in uncertain_of(plan).items():
        if shares:
            draws[name] = uncertain.quantile(shares[name])
        elif name not in but:
            key = stream_keys(settings.seed, [_BEYOND_ANY_RUN + zlib.crc32(name.encode())])
            draws[name] = uncertain.quantile(as_uniform(child_keys(key, runs)))
    return draws


@dataclass(frozen=True, eq=False)
class StreamedInputs:
    """So many rows that only their constants are held. `take` binds the rest, a batch at a time."""

    typical: Inputs  # the first rows
    constants: Mapping[str, np.ndarray]
    rows: int

    @property
    def plan(self) -> Plan:
        return self.typical.plan

    def __len__(self) -> int:
        return self.rows

    def take(self, rows: slice | np.ndarray) -> Inputs:
        plan = self.plan
        given = {name: self.constants[name] for name in (*plan.varied, *(plan.solved or ())[:1])}
        return bind(plan, {name: v if len(v) == 1 else v[rows] for name, v in given.items()})


RunInputs = Inputs | StreamedInputs


def typical(inputs: RunInputs) -> Inputs:
    """What an engine is prepared on."""
    return inputs if isinstance(inputs, Inputs) else inputs.typical


def bytes_a_row(plan: Plan) -> int:
    return 8 * (len(plan.slots) + len(plan.compartments)) * plan.group_count


def bind_in_parts(plan: Plan, bind_draws: Callable[[Draws], Inputs], draws: Draws) -> RunInputs:
    """`bind_draws(draws)`, in memory that does not grow with the size of the model."""
    rows = max(map(len, draws.values()), default=1)
    # Solving for R0 may hold a matrix of groups for each row.
    each = bytes_a_row(plan) + 8 * plan.group_count**2 * bool(plan.solved)
    size = max(_BYTES_BOUND_AT_ONCE // each, _FEWEST_BOUND_AT_ONCE)
    first = bind_draws({name: values[:size] for name, values in draws.items()})
    if rows <= size or len(first) == 1:
        return first
    by_run = {n: np.empty((rows, v.shape[1])) for n, v in first.constants.items() if len(v) > 1}
    for start in range(0, rows, size):
        progress.advance("Preparing", start, rows)
        part = slice(start, start + size)
        bound = bind_draws({n: values[part] for n, values in draws.items()}) if start else first
        for name, values in by_run.items():
            values[part] = bound.constants[name]
    progress.advance("Preparing", rows, rows)
    sample = first.take(np.arange(_FEWEST_BOUND_AT_ONCE))
    return StreamedInputs(sample, {**first.constants, **by_run}, rows)
