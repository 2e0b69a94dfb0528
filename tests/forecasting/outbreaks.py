"""Epidemics of known R, simulated without Kermack, and tables of them."""

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2024-01-01")
STAGE, STEPS = 2.5, 8  # days latent, and as many infectious; steps a day


def daily_onsets(r, random, first=200):
    """[day, place], in a large population. `r` is [day, place], and holds from the day's start."""
    latent, infectious = random.poisson(first * STAGE, (2, r.shape[1]))
    onsets, chance = np.zeros(r.shape, int), 1 / STAGE / STEPS
    for day, _ in np.ndindex(len(r), STEPS):
        infected = random.poisson(r[day] * chance * infectious)
        ill, well = random.binomial(latent, chance), random.binomial(infectious, chance)
        latent, infectious = latent + infected - ill, infectious + ill - well
        onsets[day] += ill
    return onsets


def table_of(counts, days=1):
    """A row for each period of so many days, and each of the places p0, p1, ..."""
    counts = counts[: len(counts) // days * days].reshape(-1, days, counts.shape[1]).sum(axis=1)
    periods, places = np.indices(counts.shape).reshape(2, -1)
    dates = FIRST_DAY + pd.to_timedelta((periods + 1) * days - 1, "D")
    return pd.DataFrame(
        {"date": dates, "place": [f"p{k}" for k in places], "cases": counts.ravel()}
    )
