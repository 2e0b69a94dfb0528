"""Resolved transitions, expanded into the states and channels that compartment engines fire."""

from itertools import accumulate

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.lowering import Lowering
from kermack.plan.plan import NONE, Channel, Transition
from kermack.plan.stages import Stage, chain_for
from kermack.plan.terms import Count
from kermack.scenario.expressions import call


def expand_channels(
    transitions: list[Transition], lowering: Lowering
) -> tuple[np.ndarray, list[Channel], list[ScenarioError]]:
    """States, channels and warnings of approximation, from resolved transitions."""
    chains: dict[int, list[Stage]] = {}
    approximations = {}
    for transition in transitions:
        if transition.duration:
            chains[transition.source], warning = chain_for(
                transition.name, transition.duration, lowering
            )
            if warning:
                approximations[transition.name] = warning
    compartments = range(len(lowering.scenario.model.compartments))
    widths = [len(chains[c]) if c in chains else 1 for c in compartments]
    first = {NONE: NONE, **dict(enumerate(accumulate(widths[:-1], initial=0)))}
    channels = []
    for index, transition in enumerate(transitions):
        source, rate, is_flow = transition.source, transition.rate, transition.is_flow
        width = 1 if source == NONE else widths[source]
        if rate is not None and is_flow and width > 1:
            # Below one person it tapers off, since a hazard cannot empty a compartment outright.
            rate, is_flow = call("/", rate, call("max", Count(source), 1)), False
        stages = chains[source] if transition.duration else [Stage(rate, None)] * width
        for state, stage in enumerate(stages, start=first[source]):
            if stage.advance is not None:
                channels.append(
                    Channel(
                        state, state + 1, lowering.lower(stage.advance), False, NONE, NONE, index
                    )
                )
            for branch in transition.branches:
                if stage.finish is not None:
                    speed = (
                        stage.finish
                        if branch.probability is None
                        else call("*", stage.finish, branch.probability)
                    )
                    stays = transition.into and branch.target == source and not transition.duration
                    channels.append(
                        Channel(
                            state,
                            state if stays else first[branch.target],
                            lowering.lower(speed),
                            is_flow,
                            transition.contact,
                            branch.record,
                            index,
                            transition.into,
                        )
                    )
    return np.repeat(np.arange(len(widths)), widths), channels, list(approximations.values())
