"""The mean offspring of the later generations of outbreaks that are held at their threshold.

The first cases are placed at random, and those who catch an infection are not: they have more
links, and one of them leads back. Outbreaks that keep one new case in R last long enough to forget
their start, and yet use up few people. Pilots of rising length find that share.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.engines.catalogue import capabilities_of, default_engine, engine_with, settings_of
from kermack.engines.offspring.cases import Cases, read_cases
from kermack.engines.offspring.thinning import Experiment
from kermack.engines.protocol import runner_of
from kermack.engines.refusals import refuse_unsupported
from kermack.errors import KermackWarning, ScenarioError
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.progress import check_cancelled
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.steps import Scheme, Steps
from kermack.scenario.settings import Settings

Window = tuple[int, int]  # the first and last generations counted
# Each holds an even number, since types that take turns would otherwise tilt the mean.
_WINDOWS: tuple[Window, ...] = ((5, 12), (3, 6), (1, 2))
_PILOT, _BATCH, _MOST_SEEDS = 600, 2000, 40_000  # cases at time 0, over all runs
_FEWEST_RUNS = 10
# Susceptible people to each seed, and the standard error aimed at, as a share. With partnerships a
# run pays for those of the healthy too.
_USUAL, _WITH_PARTNERSHIPS = (1000, 0.01), (80, 0.025)
_MOST_UNFINISHED, _LONGEST = 0.003, 40_000  # of the cases counted; days
_USUAL_DEPLETION, _MOST_DEPLETION = 0.1, 0.3


class Simulated(NamedTuple):
    value: float
    error: float  # standard
    cases: int
    window: Window
    depletion: float  # the share of `value` that makes up for people who were used up
    engine: str


def settings_for(plan: Plan, steps: Steps | None = None) -> Settings:
    """The scenario's own engine if it follows links, unless `steps` are days; else the default."""
    own = settings_of(plan)
    if steps and steps.scheme is Scheme.DAYS:
        probability = "linear" if steps.is_linear else "exponential"
        own = replace(own, engine=engine_with(personal=True), dt=steps.dt, probability=probability)
    elif not capabilities_of(own.engine).follows_links:
        own = Settings(default_engine([plan]), calendar=own.calendar)
    return replace(own, seed=0, events=False)


class Outbreaks:
    """The seed is fixed, so the same scenario always gives the same figure."""

    def __init__(
        self, inputs: Inputs, settings: Settings, interventions: bool, immunity: bool = False
    ) -> None:
        people = inputs.plan.population.people
        for name, links in people.links.items() if people else ():
            if links.timetable and np.isinf(links.timetable.period):
                raise NotDefined(f"the recording of {name!r} ends, having no 'repeat'")
        self.experiment, self.settings = Experiment(inputs, interventions, immunity), settings
        self.runs, self.susceptible = 0, 0.0
        self.room, self.aim = _WITH_PARTNERSHIPS if inputs.plan.population.partnerships else _USUAL
        try:
            refuse_unsupported(self.experiment.plan, settings)
        except ScenarioError as refusal:
            raise NotDefined(refusal.cause) from None
        self.delay, self.life = 0.0, 16 / settings.calendar.days_per_unit
        first = self._cases(_PILOT, 0.0, 0)
        self.delay = first.delays.sum() / max(first.counted.sum(), 1)
        self.life = 1.5 * float(np.quantile(first.end, 0.99, method="lower")) or self.life
        self.of_first = float(first.offspring.mean())

    def rough(self) -> float:
        """From the first generations of one pilot."""
        kept = _share_kept(2 * self.of_first)
        return self._mean([self._cases(_PILOT, kept, 2)], _WINDOWS[-1]).value

    def number(self) -> Simulated:
        value = self.rough()
        for last in (6, 12, 12, 12):
            kept = _share_kept(value)
            pilot = self._cases(_PILOT, kept, last)
            means = [self._mean([pilot], window) for window in _WINDOWS if window[1] <= last]
            sound = [x for x in means if x.depletion < _USUAL_DEPLETION and x.cases > _PILOT / 10]
            found = (sound or means[-1:])[0]
            value = found.value
            if last == 12 and abs(_share_kept(value) / kept - 1) < 0.1:
                break
        parts: list[Cases] = []
        while not parts or (
            found.error > self.aim * found.value and len(parts) * _BATCH < _MOST_SEEDS
        ):
            parts.append(self._cases(_BATCH, _share_kept(value), found.window[1]))
            found = self._mean(parts, found.window)
        if found.depletion > _MOST_DEPLETION:
            raise NotDefined("the population is so small that the first cases use much of it up")
        return found

    def _cases(self, seeds: int, kept: float, last: int) -> Cases:
        """From runs so long that nearly all cases up to the generation `last` have ended."""
        until = (last + 2 * last**0.5) * self.delay + self.life
        # The first pilot finds out how many are susceptible.
        people = (
            self.susceptible * kept if self.runs else self.experiment.plan.population.sizes.sum()
        )
        each = int(np.clip(people / self.room, 1, seeds // _FEWEST_RUNS))
        inputs, runs = self.experiment.inputs(each, kept), self.runs + np.arange(seeds // each)
        self.runs += len(runs)
        while until * self.settings.calendar.days_per_unit < _LONGEST * (last + 1):
            cases = self._run(inputs, runs, until)
            if np.isinf(cases.end[cases.generation <= last]).mean() <= _MOST_UNFINISHED:
                return cases
            until *= 1.5 if last else 4
        raise NotDefined("cases stay infected for too long to count their offspring")

    def _run(self, inputs: Inputs, runs: np.ndarray, until: float) -> Cases:
        check_cancelled()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KermackWarning)  # they would be of the experiment
            runner = runner_of(inputs, replace(self.settings, events=True).at(np.array([0, until])))
        batch = runner.batch(inputs, runs)
        report = runner.run(batch)
        if report.error:
            raise NotDefined(report.error.cause)
        assert report.events
        start = batch.counts[:, 0].sum(axis=2).mean(axis=0)
        self.susceptible = float(start[[*self.experiment.susceptible, self.experiment.entry]].sum())
        return read_cases(self.experiment, report.events, self.susceptible / start.sum())

    def _mean(self, parts: list[Cases], window: Window) -> Simulated:
        """Cases with one ancestor are alike, so the error is that of a ratio over whole trees."""
        trees = []
        for cases in parts:
            chosen = (window[0] <= cases.generation) & (cases.generation <= window[1])
            columns = None, cases.offspring[chosen], cases.counted[chosen]
            trees.append([np.bincount(cases.root[chosen], column) for column in columns])
        sizes, offspring, counted = np.concatenate(trees, axis=1)
        total = max(sizes.sum(), 1)
        value = offspring.sum() / total
        error = np.sqrt(np.square(offspring - value * sizes).sum()) / total
        depletion = 1 - counted.sum() / offspring.sum() if value else 0.0
        engine = str(self.settings.engine)
        return Simulated(float(value), float(error), int(sizes.sum()), window, depletion, engine)


def _share_kept(number: float) -> float:
    return 1 / max(number, 1.0)
