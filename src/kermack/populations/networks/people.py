"""A population from its people."""

import numpy as np

from kermack.populations.links import total_weight
from kermack.populations.population import People, Population
from kermack.readers.ages import lowest_ages


def population_of(people: People, groups: tuple[str, ...] = ("all",)) -> Population:
    """People with their well-mixed equivalent: each layer's mean weighted degree, met at random."""
    if people.group is None:
        sizes = np.array([float(people.size)])
    else:
        sizes = np.bincount(people.group, minlength=len(groups)).astype(float)
    shares = np.tile(sizes / max(people.size, 1), (len(groups), 1))
    layers = {
        name: shares * total_weight(links) / max(people.size, 1)
        for name, links in people.links.items()
    }
    starts = lowest_ages(groups)
    ages = np.array(starts, dtype=float) if starts else None
    return Population(groups, sizes, groups, layers, ages=ages, people=people)
