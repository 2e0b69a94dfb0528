"""A parameter's random walk, lowered: where its x enters, and who shares one."""

from dataclasses import dataclass

import numpy as np

from kermack.populations.population import Population
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Number, call


@dataclass(frozen=True)
class Unwalked(Number):
    """The 0 in a walk's slot, which no other 0 may share."""

    name: str


def displaced(level: Expression, x: Expression, scale: str) -> Expression:
    if scale == "linear":
        return call("+", level, x)
    scaled = call("*", level, call("exp", x))
    return scaled if scale == "log" else call("/", scaled, call("+", call("-", 1, level), scaled))


def walkers(population: Population, by: Node | None) -> np.ndarray:
    """For each group, the number of the x that it follows; or one number, for all."""
    if by is None:
        return np.zeros(1, np.int64)
    if by.text() == "group":
        return np.arange(len(population.groups))
    axis = population.axis(by)
    return population.along(axis, np.arange(len(population.axes[axis])))
