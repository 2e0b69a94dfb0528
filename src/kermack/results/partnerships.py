"""The partnerships that runs had, beside those that were asked for."""

import numpy as np
import pandas as pd

from kermack.populations.population import Population


def achieved(population: Population, measured: np.ndarray) -> pd.DataFrame:
    """From `Report.partnerships`. A duration is time over endings, so open links count rightly."""
    rows = {}
    for layer, (name, asked) in enumerate(population.partnerships.items()):
        runs = pd.DataFrame(measured[:, layer], columns=["degree", "concurrency", "time", "ended"])
        means = runs.mean()
        rows[name] = {
            "mean_degree": means["degree"],
            "mean_degree_asked": asked.mean_degree,
            "concurrency": means["concurrency"],
            "concurrency_asked": asked.concurrency,
            "duration": means["time"] / means["ended"] if means["ended"] else np.nan,
            "duration_asked": asked.duration,
        }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="layer", dtype="string"))
