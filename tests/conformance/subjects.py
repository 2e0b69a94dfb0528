"""The engines under test, found from what they declare."""

import warnings
from dataclasses import dataclass

import pytest
from conformance.graphs import on_a_graph

import kermack as km
from kermack.engines.catalogue import ENGINES

STEP_WARNING = "compared with continuous time"


@dataclass(frozen=True)
class Subject:
    """An engine, and whether it gets each population as a graph."""

    engine: str
    on_graph: bool

    def __str__(self):
        return self.engine + ("+graph" if self.on_graph and not self.can.needs_links else "")

    @property
    def can(self):
        return ENGINES[self.engine].capabilities

    @property
    def fine_step(self):
        """A power of two, so that whole times fall on steps without rounding."""
        if self.can.steps:
            return 1 / 64 if self.can.follows_people else 1 / 512
        return None

    def fitted(self, scenario):
        if not self.on_graph or not {"size", "groups"} & scenario["population"].keys():
            return scenario
        return on_a_graph(scenario)

    def simulate(self, scenario, **settings):
        usual = {"engine": self.engine, "seed": 1, "workers": 1}
        given = {name: value for name, value in settings.items() if value is not None}
        return km.simulate(self.fitted(scenario), **usual | given)

    def run(self, scenario, **settings):
        """As `simulate`, where the bias of a step is known and allowed for."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*{STEP_WARNING}", km.KermackWarning)
            return self.simulate(scenario, **settings)


SUBJECTS = [
    Subject(name, on_graph)
    for name, engine in ENGINES.items()
    for on_graph in (False, True)
    if (engine.capabilities.follows_links if on_graph else not engine.capabilities.needs_links)
]


def subjects(condition=lambda subject: True):
    """Runs a test on each subject that meets the condition."""
    chosen = [subject for subject in SUBJECTS if condition(subject)]
    assert chosen
    return pytest.mark.parametrize("subject", chosen, ids=str)
