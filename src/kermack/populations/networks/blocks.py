"""Random networks whose groups mix as a contact matrix says."""

from dataclasses import replace

import numpy as np

from kermack.populations.contacts import make_reciprocal
from kermack.populations.groups import build_groups
from kermack.populations.networks.generators import Recipe, link_at_random
from kermack.populations.population import Links, Population
from kermack.readers.edges import MAX_NODES
from kermack.sampling.streams import stream_keys


def block_groups(recipe: Recipe) -> Population:
    """The groups, in whole people, and the contacts that their links are to have on average."""
    fields = dict(recipe.fields)
    if "country" not in fields:
        recipe.needs("groups")
        recipe.needs("mean_degree" if "mean_degree" in fields else "contacts")
    if recipe.usual_size and "size" not in fields:
        fields["size"] = recipe.node.holding(recipe.usual_size)
    population = build_groups(recipe.node, fields)
    sizes = population.sizes
    if (sizes != np.floor(sizes)).any() or not 1 <= sizes.sum() <= MAX_NODES:
        raise recipe.node.error(
            f"blocks need whole people, from 1 to {MAX_NODES:,} in all, not {sizes.sum():,.12g}",
            "add a `size`, to be shared among the groups",
        )
    return population


def block_links(recipe: Recipe, population: Population, matrix: np.ndarray, part: int) -> Links:
    """One layer. A link serves both its ends, so the two groups' totals are averaged."""
    sizes = population.sizes
    others = sizes - np.eye(len(sizes))  # [i, j]: those of j whom a person of i could meet
    wanted = make_reciprocal(matrix, sizes)
    possible = (others > 0) & (sizes[:, None] > 0)
    chances = np.divide(wanted, others, out=np.zeros_like(wanted), where=possible)
    for i, j in np.argwhere(chances > 1 + 1e-9):
        raise recipe.node.error(
            f"a person of {population.groups[i]!r} cannot have {wanted[i, j]:.3g} links to "
            f"{population.groups[j]!r}, which offers only {others[i, j]:.0f} people",
            "raise the size, or lower the contacts",
        )
    seed = int(stream_keys(int(recipe.key()), [part])[0] >> np.uint64(1))
    own = replace(recipe, fields={**recipe.fields, "seed": recipe.node.holding(seed)})
    return link_at_random(own, sizes.astype(np.int64), chances)
