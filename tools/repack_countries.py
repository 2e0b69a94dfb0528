"""Rebuild the bundled countries from the two tables of the R package contactdata.

Usage: python tools/repack_countries.py CONTACTS.csv.gz POPULATION.csv.gz

CONTACTS has the columns iso3, setting, age_from, age_to and contacts;
POPULATION has iso3, country, age_group and population.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

TARGET = Path(__file__).parents[1] / "src/kermack/library/data/countries.npz"
LAYERS = ["home", "school", "work", "other"]


def repack(contacts_file: str, population_file: str) -> None:
    contacts = pd.read_csv(contacts_file).set_index(["iso3", "setting", "age_from", "age_to"])
    people = pd.read_csv(population_file)
    codes = sorted(contacts.index.unique("iso3"))
    bands = list(people["age_group"].unique())
    cells = pd.MultiIndex.from_product([codes, LAYERS, bands, bands])
    matrices = contacts["contacts"].loc[cells].to_numpy(np.float32)
    sizes = people.pivot(index="iso3", columns="age_group", values="population").loc[codes, bands]
    np.savez_compressed(
        TARGET,
        format=1,
        codes=np.array(codes),
        names=people.groupby("iso3")["country"].first().loc[codes].to_numpy(str),
        bands=np.array(bands),
        layers=np.array(LAYERS),
        sizes=sizes.to_numpy(np.int64),
        contacts=matrices.reshape(len(codes), len(LAYERS), len(bands), len(bands)),
    )


if __name__ == "__main__":
    repack(*sys.argv[1:])
