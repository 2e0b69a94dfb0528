"""Who starts where, by keyed draws that touch only the people placed."""

import numpy as np

from kermack.engines.individual.roster import GroupIndex, random_member
from kermack.engines.individual.run import PLACING, Run, log_placing
from kermack.errors import ScenarioError
from kermack.jit.compiling import routine
from kermack.jit.structs import Struct
from kermack.plan.plan import Plan
from kermack.sampling.streams import derive

_RESERVED = -1
_MOST_COMPARTMENTS = 2**15 - 2


class Start(Struct):
    founders: GroupIndex  # with a home for each group
    default: int  # the compartment of everyone who is not placed
    named: np.ndarray  # int64 [k, 2]: a person and their compartment
    drawn: np.ndarray  # int64: the compartments that are filled at random, in order


def start_of(plan: Plan, engine: str | None, founders: GroupIndex) -> Start:
    if len(plan.compartments) > _MOST_COMPARTMENTS:
        cause = f"{engine!r} follows at most {_MOST_COMPARTMENTS:,} compartments"
        raise ScenarioError(cause, "use the engine 'binomial'", plan.scenario.model.place)
    default = int(np.argmax(plan.inside))
    named = [
        (person, placement.compartment)
        for placement in plan.placements
        if placement.nodes is not None
        for person in placement.nodes.tolist()
    ]
    drawn = [p.compartment for p in plan.placements if p.nodes is None and p.compartment != default]
    drawn = [compartment for compartment in drawn if plan.inside[compartment]]
    # Cases go first, so that scenarios which differ in immunity start from the same ones.
    drawn.sort(key=lambda c: (plan.infected is None or not plan.infected[c], c))
    listed = np.array(named, np.int64).reshape(-1, 2)
    return Start(founders, default, listed, np.array(drawn, np.int64))


def refuse_extra_people(plan: Plan, initial: np.ndarray) -> None:
    """Those who start `outside` come on top of the population, so a list of people lacks them."""
    for placement in plan.placements:
        is_extra = not (plan.inside | plan.environment)[placement.compartment]
        if is_extra and initial[:, placement.compartment].any():
            raise ScenarioError(
                f"those who start in {plan.compartments[placement.compartment]!r} are outside the "
                f"population, so the network has no nodes for them",
                "take it out of model.outside, or use the engine 'gillespie'",
                placement.place,
            )


@routine
def place(run: Run, start: Start, compartments: np.ndarray, placed: np.ndarray) -> int:
    """Place those who start elsewhere than the default, and list them in `placed`.

    `compartments` must hold the default for everyone. Returns how many were placed.
    """
    default, count = start.default, 0
    for row in range(len(start.named)):
        person, compartment = start.named[row, 0], start.named[row, 1]
        compartments[person] = _RESERVED if compartment == default else compartment
        if compartment != default:
            placed[count] = person
            count += 1
    for compartment in start.drawn:
        for group in range(run.present.shape[1]):
            stream, tries = derive(derive(derive(run.key, PLACING), compartment), group), 0
            goal = count + run.present[compartment, group]
            while count < goal:
                person = random_member(start.founders, group, stream, tries)
                tries += 1
                if compartments[person] == default:
                    compartments[person], placed[count] = compartment, person
                    count += 1
    for row in range(len(start.named)):
        compartments[start.named[row, 0]] = start.named[row, 1]
    for person in placed[:count]:
        log_placing(run, person, compartments[person])
    return count
