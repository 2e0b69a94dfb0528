"""Any population's contacts as one labelled table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError
from kermack.populations.campus import mixing
from kermack.populations.population import Population
from kermack.readers.nodes import from_python


def contact_table(
    population: Population, layer: str | None, ages: Sequence[float] | None
) -> pd.DataFrame:
    if population.people:
        return mixing.contact_matrix(population, ages, layer)
    if ages is not None:
        raise ScenarioError(
            "'ages' regroups listed people, and this population has groups",
            "to regroup a country, set population.ages",
        )
    layers = population.layers
    names = layers if layer is None else [from_python(layer, "layer").choice(layers, "layer")]
    matrix = np.sum([layers[name] for name in names], axis=0)
    return pd.DataFrame(matrix, index=list(population.bands), columns=list(population.bands))
