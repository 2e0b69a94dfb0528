"""The bundled countries: people by age, and their contacts in four layers."""

import re
import unicodedata
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from kermack.errors import nearest
from kermack.readers.nodes import Node

if TYPE_CHECKING:
    import pandas as pd

_OTHER_NAMES = {
    "ARE": ("UAE",),
    "BRN": ("Brunei", "Brunei Darussalam"),
    "COG": ("Congo", "Republic of the Congo"),
    "CPV": ("Cabo Verde", "Cape Verde"),
    "CZE": ("Czechia", "Czech Republic"),
    "GBR": ("UK", "Great Britain", "Britain"),
    "HKG": ("Hong Kong",),
    "KOR": ("South Korea", "Republic of Korea", "Korea"),
    "LAO": ("Laos",),
    "MKD": ("North Macedonia", "Macedonia"),
    "RUS": ("Russia", "Russian Federation"),
    "TLS": ("East Timor",),
    "TUR": ("Türkiye", "Turkey"),
    "USA": ("US", "United States", "United States of America"),
}


@cache
def _archive() -> dict[str, np.ndarray]:
    with files("kermack").joinpath("library/data/countries.npz").open("rb") as stream:
        return dict(np.load(stream, allow_pickle=False))


def list_countries() -> "pd.DataFrame":
    """The bundled countries: ISO 3166 code, name and population in 2020."""
    import pandas as pd

    data = _archive()
    return pd.DataFrame(
        {"code": data["codes"], "name": data["names"], "population": data["sizes"].sum(axis=1)}
    )


def load_country(node: Node) -> tuple[tuple[str, ...], np.ndarray, dict[str, np.ndarray]]:
    """A country's age bands, their sizes, and each layer's contacts as published."""
    data, country = _archive(), _find(node)
    layers = dict(
        zip(data["layers"].tolist(), data["contacts"][country].astype(float), strict=True)
    )
    return tuple(data["bands"].tolist()), data["sizes"][country].astype(float), layers


def country_name(node: Node) -> str:
    return str(_archive()["names"][_find(node)])


def _key(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).lower().replace("&", "and")
    return re.sub(r"^the |[^a-z0-9]", "", re.sub(r"\bsaint\b", "st", plain))


def _find(node: Node) -> int:
    codes, names = _archive()["codes"].tolist(), _archive()["names"].tolist()
    known = {
        spelling: position
        for position, (code, name) in enumerate(zip(codes, names, strict=True))
        for spelling in (code, name, *_OTHER_NAMES.get(code, ()))
    }
    position = {_key(spelling): at for spelling, at in known.items()}.get(_key(node.text()))
    if position is None:
        remedy = f"`kermack.countries()` lists the {len(codes)} that are bundled"
        if match := nearest(node.text(), known):
            remedy = f"did you mean {names[known[match]]!r} ({codes[known[match]]})? {remedy}"
        raise node.error(f"unknown country {node.text()!r}", remedy)
    return position
