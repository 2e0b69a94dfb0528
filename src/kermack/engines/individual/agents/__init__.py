"""The `agents` engine: people, day by day, with their attributes, tests and quarantines."""

from kermack.engines.individual.agents.runner import AgentsRunner

prepare = AgentsRunner
