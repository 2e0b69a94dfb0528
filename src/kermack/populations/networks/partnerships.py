"""Partnerships: the rates at which pairs form, such that people have the partners asked for.

Each pair that is free to do so forms at a steady rate. Without a limit the pairs are independent.
With one, a person's number of partners is a Poisson cut off at the limit.
"""

import numpy as np

from kermack.populations.contacts import make_reciprocal
from kermack.populations.networks.blocks import block_groups
from kermack.populations.networks.generators import Recipe
from kermack.populations.population import Links, Partnerships

_SETTLING = 10  # durations; with a limit, links form for so long before time 0
_FEWEST_FREE = 0.01  # nearly every offer would then be refused


def partnership_links(recipe: Recipe) -> Links:
    """A layer with no lasting links."""
    fields = recipe.fields
    if (duration := recipe.needs("duration").number(0)) == 0:
        raise fields["duration"].error("partnerships cannot last no time", "give a mean above 0")
    names, sizes, wanted = _wanted(recipe)
    node, size = fields.get("mean_degree") or fields.get("contacts", recipe.node), sizes.sum()
    others = np.where(sizes[:, None] > 0, sizes - np.eye(len(sizes)), 0)
    for i, j in np.argwhere((wanted > 0) & (wanted >= others) & (len(sizes) == 1 or others > 0)):
        raise node.error(
            f"a person{names[i]} cannot have {wanted[i, j]:.3g} partners among the "
            f"{others[i, j]:.0f} others{names[j]}, since partnerships also end",
            "raise the size, or ask for fewer partners",
        )
    chances = np.divide(wanted, others, out=np.zeros_like(wanted), where=others > 0)
    degrees = (chances * others).sum(axis=1)
    limit = fields["max_degree"].integer(1) if "max_degree" in fields else int(size)
    recipe.check_room(float(sizes @ degrees))
    if limit < size - 1:
        odds, lead, concurrent = _limited(recipe, names, sizes, chances, degrees, limit)
    else:
        limit, odds = 0, chances / (1 - chances)
        lead = -np.log1p(-chances) / np.maximum(odds, 1e-300)  # as many are linked as should be
        concurrent = 1 - ((1 - chances) ** others).prod(axis=1) * (1 + (odds * others).sum(1))
    asked = (float(sizes @ values / size) for values in (degrees, concurrent))
    partnerships = Partnerships(duration, limit, odds / duration, lead * duration, chances, *asked)
    return Links(
        np.zeros(int(size) + 1, np.int64), np.zeros(0, np.int32), partnerships=partnerships
    )


def _wanted(recipe: Recipe) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Words for each group, their sizes, and the partners that one of each has in each."""
    fields = recipe.fields
    if not recipe.has_groups:
        for key in fields.keys() & {"contacts", "ages", "reciprocal"}:
            raise fields[key].error(f"`{key}` is for groups", "add `groups`, or give `mean_degree`")
        wanted = np.array([[recipe.needs("mean_degree").number(0)]])
        return [""], np.array([float(recipe.size())]), wanted
    groups = block_groups(recipe)
    sizes, reported = groups.sizes, np.sum(list(groups.layers.values()), axis=0)
    names, wanted = [f" of {name!r}" for name in groups.groups], make_reciprocal(reported, sizes)
    for i, j in np.argwhere((reported > 0) & (sizes[:, None] > 0) & (sizes == 0)):
        raise fields.get("contacts", recipe.node).error(
            f"a person{names[i]} is to have partners{names[j]}, which is empty",
            "give that group people, or no contacts",
        )
    if "mean_degree" in fields and (mean := sizes @ wanted.sum(axis=1) / sizes.sum()):
        wanted = wanted * fields["mean_degree"].number(0) / mean
    return names, sizes, wanted


def _limited(
    recipe: Recipe,
    names: list[str],
    sizes: np.ndarray,
    chances: np.ndarray,
    degrees: np.ndarray,
    limit: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The odds of a free pair, the durations to settle for, and each group's concurrency."""
    from scipy.special import gammaln

    counts = np.arange(limit + 1)
    shares = np.array([_tilted(-gammaln(counts + 1), counts, mean)[1] for mean in degrees])
    free = 1 - shares[:, -1]
    for group in np.flatnonzero(free < _FEWEST_FREE):
        raise recipe.fields["max_degree"].error(
            f"a mean of {degrees[group]:.3g} partners for a person{names[group]} leaves next to "
            f"nobody below the limit of {limit}, and so nobody to pair with",
            "raise `max_degree`, or ask for fewer partners",
        )
    odds = chances / np.outer(free, free)
    if limit == 1 and len(sizes) == 1:  # exactly, by counting the ways to make so many couples
        size, couples = sizes[0], np.arange(sizes[0] // 2 + 1)
        if degrees[0] * size / 2 > (1 - _FEWEST_FREE) * couples[-1]:
            raise recipe.fields["max_degree"].error(
                f"{size:.0f} people can make only {couples[-1]:.0f} couples, which also part",
                "lower `mean_degree`",
            )
        ways = -gammaln(couples + 1) - gammaln(size - 2 * couples + 1) - couples * np.log(2)
        odds = np.array([[_tilted(ways, couples, degrees[0] * size / 2)[0]]]) * (degrees > 0)
    return odds, np.full(odds.shape, _SETTLING), shares[:, 2:].sum(axis=1)


def _tilted(log_weights: np.ndarray, counts: np.ndarray, mean: float) -> tuple[float, np.ndarray]:
    """The x for which shares in proportion to weight × x ** count have this mean, and those."""
    from scipy.optimize import brentq
    from scipy.special import softmax

    def excess(log_x: float) -> float:
        return float(softmax(log_weights + log_x * counts) @ counts - mean)

    ends = -60.0, 30.0
    log_x = (
        brentq(excess, *ends) if excess(ends[0]) < 0 < excess(ends[1]) else ends[int(mean > 1e-9)]
    )
    return float(np.exp(log_x)), softmax(log_weights + log_x * counts)
