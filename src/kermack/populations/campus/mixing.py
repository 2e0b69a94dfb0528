"""The contact matrix by age that a population's links amount to."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from kermack.errors import ScenarioError
from kermack.populations.campus.attributes import find_attribute, numbers_of
from kermack.populations.links import link_weights
from kermack.populations.population import Links, Population
from kermack.readers.nodes import from_python

if TYPE_CHECKING:
    import pandas as pd

_OLD_AGE = 90  # where the last band is taken to end
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over any stretch of people


def evenly(size: int) -> np.ndarray:
    """A share between 0 and 1 for each of so many people."""
    return np.arange(size) * GOLDEN % 1


def ages_of(population: Population) -> np.ndarray | None:
    """Each listed person's age, NaN where unknown. Groups that are age bands are filled evenly."""
    people = population.people
    if people and find_attribute(people, "age") is not None:
        return numbers_of(people, from_python("age", "population"))
    if population.ages is None or people is None:
        return None
    lows = np.resize(population.ages, len(population.groups))
    bounds = np.append(np.unique(lows), max(_OLD_AGE, lows.max() + 5))
    widths = bounds[np.searchsorted(bounds, lows, side="right")] - lows
    group = np.zeros(people.size, int) if people.group is None else people.group
    return np.asarray(lows[group] + widths[group] * evenly(people.size))


def contact_matrix(
    population: Population, ages: Sequence[float] | None = None, layer: str | None = None
) -> "pd.DataFrame":
    """The contacts that one person of each row's age band has with each column's.

    A link counts with its weight, for the share of the week that it is open. `ages` gives the
    bands' lowest ages; by default they are the groups, or else the decades that hold someone.
    """
    import pandas as pd

    people, age = population.people, ages_of(population)
    if people is None or age is None or np.isnan(age).any():
        raise ScenarioError(
            "a contact matrix by age needs listed people, each with an age",
            "give a roster or a table of nodes with a full column `age`",
        )
    if ages is not None:
        bounds = _read_bounds(ages, age.min())
    else:
        bounds = np.unique(age // 10 * 10 if population.ages is None else population.ages)
    band, count = np.searchsorted(bounds, age, side="right") - 1, len(bounds)
    matrix, shares = np.zeros((count, count)), np.bincount(band, minlength=count) / people.size
    names = population.layers
    for name in names if layer is None else [from_python(layer, "layer").choice(names, "layer")]:
        if forming := population.partnerships.get(name):
            homes = len(forming.chances)
            home = 0 if people.group is None else people.group % homes
            held = np.bincount(band * homes + home, minlength=count * homes).reshape(count, homes)
            pairs = held @ forming.chances @ held.T - np.diag(held @ forming.chances.diagonal())
            matrix += pairs * people.links[name].weight / np.maximum(held.sum(1, keepdims=True), 1)
        elif links := people.links.get(name):
            matrix += contacts_by_band(links, band, count)
        else:
            matrix += np.outer(shares > 0, shares) * population.layers[name][0].sum()
    labels = [f"{low:g}-{high - 1:g}" for low, high in pairwise(bounds)]
    labels.append(f"{bounds[-1]:g}+")
    return pd.DataFrame(matrix, labels, labels)


def contacts_by_band(links: Links, band: np.ndarray, count: int) -> np.ndarray:
    """[i, j]: the summed weight of the links from band j to one person of band i."""
    cells = band[links.neighbours] * count + np.repeat(band, np.diff(links.offsets))
    weights = np.broadcast_to(link_weights(links), cells.shape)
    totals = links.weight * np.bincount(cells, weights, count * count).reshape(count, count)
    return np.asarray(totals / np.maximum(np.bincount(band, minlength=count), 1)[:, None])


def _read_bounds(ages: Sequence[float], youngest: float) -> np.ndarray:
    node = from_python(ages, "ages")
    bounds = np.array([item.integer(0) for item in node.items()])
    if not len(bounds) or (np.diff(bounds) <= 0).any() or bounds[0] > youngest:
        raise node.error(
            "the age bands do not hold everyone once",
            f"give their lowest ages in rising order, from {youngest:.0f} or less",
        )
    return bounds
