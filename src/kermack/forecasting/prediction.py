"""One member's forecast: filter it through the data, and run its particles on."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.engines.registry import inputs_for
from kermack.errors import ScenarioError
from kermack.forecasting.effective_r import SmoothedR
from kermack.forecasting.kernel_shrinkage import KernelShrinkage
from kermack.forecasting.members import Member
from kermack.forecasting.problems import under_alternative
from kermack.inference.filtering.carrying import check_changes
from kermack.inference.filtering.filter import ParticleFilter


@dataclass(frozen=True, eq=False)
class MemberForecast:
    samples: np.ndarray  # [draw, horizon, series]
    r: np.ndarray | None  # quantiles [time, level, place]
    r_by_place: bool
    ess: np.ndarray  # [time, series]: of all its filters together; 0 where none could give the data
    is_astray: np.ndarray  # by series: its last value lay beyond what every particle predicted
    fault: ScenarioError | None  # why some particles were lost


def predict(_: None, member: Member, cancel: np.ndarray) -> MemberForecast:
    problem, observer = member.problem, member.problem.observer
    inputs = inputs_for(problem.plan, member.values, problem.settings)
    filtering = ParticleFilter(problem, inputs, member.particles, member.keys, cancel, stops=False)
    random = np.random.default_rng([problem.seed, int(member.keys[0]), 1])
    shrinkage, r = KernelShrinkage(problem, filtering, random), SmoothedR(problem, filtering)
    past = len(observer.data.times) - member.horizon
    shape = len(filtering.state.runs), *observer.data.values.shape
    means, spreads = np.full((2, *shape), np.nan)

    def step() -> None:
        filtering.step()
        if (at := filtering.index - 1) >= past - 1 and not cancel[0]:
            means[:, at], spreads[:, at] = filtering.means, filtering.spreads

    while filtering.index < past and not filtering.is_done:
        step()
        r.update()
        shrinkage.jitter()
    if member.alternative and not filtering.is_done:
        _change_to_alternative(member, filtering)
    while not filtering.is_done:
        step()
    filtered, runs = filtering.finish(), np.arange(shape[0])
    samples = observer.observe(means, spreads, problem.seed + int(member.keys[0]), runs)
    # A filter whose outbreak died out, say, has nothing to tell of this one.
    misses = np.isinf(filtered.terms).sum(axis=(1, 2)) * (member.particles > 1)
    is_sound = (filtering.state.status == 0) & (misses == misses.min()).repeat(member.particles)
    if not is_sound.any() and filtered.fault:
        raise filtered.fault
    ess = filtered.ess_by_block[misses == misses.min()].sum(axis=0)[:past, filtering.series_blocks]
    expected, last = samples[is_sound, past - 1], observer.data.exact[past - 1]
    is_astray = (expected < last).all(axis=0) | (expected > last).all(axis=0)
    future = samples[is_sound, past:]
    return MemberForecast(future, r.quantiles(), r.by_place, ess, is_astray, filtered.fault)


def _change_to_alternative(member: Member, filtering: ParticleFilter) -> None:
    state = filtering.state
    values = {name: state.inputs.constants[name][:, 0] for name in member.values}
    assert member.alternative
    problem, inputs = under_alternative(member.problem, member.alternative, member.columns, values)
    are_whole = capabilities_of(member.problem.settings.engine).whole_people
    check_changes(state.inputs, inputs, problem.runner, state.time, are_whole)
    filtering.runner, filtering.observer = problem.runner, problem.observer
    filtering.by_particle = False  # nothing is resampled from here on
    filtering.under(inputs)
