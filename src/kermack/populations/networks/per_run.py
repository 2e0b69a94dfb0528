"""Generated layers that each run draws for itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.populations.networks.generators import Recipe
from kermack.populations.population import Links, Population
from kermack.sampling.streams import child_keys, stream_keys

Build = Callable[[Recipe], Links]


def drawn(recipe: Recipe, build: Build) -> Links:
    """With `per_run`, these links stand for all the runs' in theory and in summaries."""
    links, wanted = build(recipe), recipe.fields.get("per_run")
    return (
        replace(links, redraw=partial(_again, recipe, build)) if wanted and wanted.flag() else links
    )


def _again(recipe: Recipe, build: Build, key: np.uint64) -> Links:
    seed = recipe.node.holding(int(child_keys(key, recipe.key()) >> np.uint64(1)))
    return build(replace(recipe, fields={**recipe.fields, "seed": seed}, is_repeat=True))


def in_run(population: Population, seed: int, run: int) -> Population:
    """With the links of one run, which alternatives with the same seed share."""
    people = population.people
    if people is None or not people.differs_by_run:
        return population
    layers = dict(people.links)
    for name, links in layers.items():
        if links.redraw:
            new = links.redraw(stream_keys(seed, [run])[0])
            days = (
                None if links.weekdays is None else np.resize(links.weekdays, len(new.neighbours))
            )
            layers[name] = replace(new, weight=links.weight, weekdays=days)
    return replace(population, people=replace(people, links=layers))
