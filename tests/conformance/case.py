"""A row of the table: a scenario, what it needs of an engine, and its exact answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from conformance.checks import assert_mean, assert_rounded, curve

RUNS = 100
GROUPS = {"groups": {"child": 50, "elder": 150}, "contacts": [[2, 6], [2, 4]]}


@dataclass(frozen=True)
class Case:
    """`answer` maps the names that `curve` reads to one of two things.

    A function of time is the mean over runs. A list has a value for each output time, which every
    run must give but for rounding to whole people.
    """

    scenario: dict
    answer: dict
    needs: tuple[str, ...] = ()  # capabilities, or "no_links" for what no graph can hold
    whole: dict | None = None  # the answer for whole people, where it differs
    individuals: dict | None = None  # likewise where each person is followed
    astray: int = 0  # the people by which those answers may be out, as when they are rounded
    warns: str | None = None  # what engines that only count people say as they approximate it
    check: Callable | None = None  # further assertions on the result
    lag: float = 2  # the steps by which a stepped engine's mean may lead or trail
    dt: float | str | None = "fine"  # None leaves the engine its default
    resume_at: tuple[float, ...] = ()  # times at which it has state to carry over

    def is_claimed_by(self, subject):
        if subject.on_graph and {"no_links", "commuting"} & set(self.needs):
            return False
        return all(getattr(subject.can, need) for need in self.needs if need != "no_links")

    def run(self, subject, **settings):
        dt = subject.fine_step if self.dt == "fine" else self.dt if subject.can.steps else None
        return subject.run(self.scenario, dt=dt, runs=RUNS, **settings)

    def verify(self, subject, result):
        assert result.counts.values.min() >= 0
        assert (result.runs > 1) == (subject.can.has_chance or "uncertain" in self.scenario)
        if subject.can.whole_people:
            assert not (result.counts.values % 1).any()
        answer = self.whole if self.whole and subject.can.whole_people else self.answer
        answer = self.individuals if self.individuals and subject.can.follows_people else answer
        for name, exact in answer.items():
            sample, times = curve(result, name), result.times
            if callable(exact):
                exact = np.vectorize(exact, otypes=[float])
                slack = np.abs(exact(times + self.lag * (result.dt or 0)) - exact(times)).max()
                unseen = 5 / result.runs if subject.can.has_chance else 0  # too rare for any run
                assert_mean(
                    sample[:, 1:],
                    exact(times[1:]),
                    slack + unseen + self.astray * subject.can.follows_people,
                    name,
                )
            else:
                assert_rounded(sample, exact, name)
        if self.check:
            self.check(result)


def scenario(compartments, *interventions, outside=(), infected=(), population=None, **rest):
    """200 people for 3 days. Other keywords are sections, or else transitions."""
    sections = {k: rest.pop(k) for k in ("parameters", "initial") if k in rest}
    simulation = {"until": 3} | rest.pop("simulation", {})
    model = {"compartments": list(compartments), "transitions": rest}
    lists = {"outside": list(outside), "infected": list(infected)}
    return sections | {
        "model": model | {key: names for key, names in lists.items() if names},
        "population": population or {"size": 200},
        "interventions": list(interventions),
        "simulation": simulation,
    }


def go(source, target, **how):
    """A transition."""
    return {key: end for key, end in (("from", source), ("to", target)) if end} | how


def move(source, target, **how):
    return {"move": {"from": source, "to": target}, **how}


def gone(people, hazard):
    """Those who have left by t, under a constant hazard or one whose integral is given."""
    return lambda t: -people * np.expm1(-(hazard(t) if callable(hazard) else hazard * t))


def during(t, start, end=np.inf):
    """The time up to t that falls between start and end."""
    return np.clip(t, start, end) - start
