"""The `agents` engine: people, day by day, with their attributes, tests and quarantines."""

from kermack.engines.individual.agents.course import build_course, read_plan
from kermack.engines.individual.agents.runner import AgentsRunner
from kermack.plan.inputs import Inputs


def check(inputs: Inputs) -> None:
    """Refuse what the engine cannot honour, without compiling or running anything."""
    read_plan(inputs)


def prepare(inputs: Inputs) -> AgentsRunner:
    return AgentsRunner(build_course(inputs))
