"""An ABC posterior with its history, and the test for a stalled fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from kermack.engines.catalogue import (
    capabilities_of,
)
from kermack.errors import ScenarioError
from kermack.inference.abc.particles import Particles
from kermack.inference.problem import Problem
from kermack.progress import announce

# Without a budget, the most proposals that one accepted particle may cost.
_PROPOSAL_LIMITS = {"abc-smc": 5_000, "abc-rejection": 50_000}
_SLOWER_BY_PERSON = 10


class Generation(NamedTuple):
    tolerance: float
    simulations: int
    acceptance_rate: float
    effective_sample_size: float

    def announce(self, title: str) -> None:
        announce(
            f"{title}: tolerance {self.tolerance:.4g}, accepted {self.acceptance_rate * 100:.3g}% "
            f"of {self.simulations:,} simulations, "
            f"effective sample size {self.effective_sample_size:,.0f}"
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    particles: Particles
    history: tuple[Generation, ...]
    simulations: int  # those of an unfinished generation too
    proposals: int = 0  # for rejection: where its next block starts
    stopped_by: str = ""  # tolerance, generations, simulations, or stalled
    warning: tuple[str, str] | None = None  # a cause and a remedy

    @property
    def tolerance(self) -> float:
        return self.history[-1].tolerance


def proposal_limit(problem: Problem) -> int:
    """The most proposals that one accepted particle may cost, without a budget."""
    is_quick = not capabilities_of(problem.settings.engine).follows_people
    return _PROPOSAL_LIMITS[problem.method.name] // (1 if is_quick else _SLOWER_BY_PERSON)


def is_stalled(problem: Problem, proposals: int, accepted: int) -> bool:
    """Whether the acceptance rate is below 1 / `proposal_limit`, by three standard errors."""
    return proposals > proposal_limit(problem) * (accepted + 3 * math.sqrt(accepted) + 10)


def no_finite_distances(problem: Problem) -> ScenarioError:
    return problem.plan.scenario.section("fit").error(
        "too few runs have a finite distance from the data",
        "check that every observation's value, and its noise, can be worked out",
    )
