"""How near towns come to their countries' contacts, and what one of a million costs."""

import numpy as np

import kermack as km
from benchmarks.harness import Finding, Study, clock, peak_memory

LAYERS = ("home", "school", "work", "other")


def million(quick):
    size = 20_000 if quick else 1_000_000
    covid = {"model": "covid", "parameters": {"beta": 0.03}, "initial": {"E": 100}}
    km.simulate(covid | {"population": {"town": {"country": "KEN", "size": 1000}}}, runs=1, until=1)
    start = clock()
    town = km.load(covid | {"population": {"town": {"country": "KEN", "size": size}}})
    built = clock()
    attack_rate = km.simulate(town, runs=1, until=365, seed=1).outcomes["attack_rate"].item()
    note = (
        f"built in {built - start:.1f} s; a year of `covid` on `agents`, which infects "
        f"{attack_rate:.0%}, in {clock() - built:.1f} s"
    )
    yield Finding(f"peak memory: a town of {size:,}", peak_memory(), "MB", at_most=2000, note=note)


def misplaced(code, size):
    """By layer, the share of the contacts that would have to move to another pair of age bands."""
    place = {"country": code, "size": size}
    town, country = (km.load({"model": "sir", "population": x}) for x in ({"town": place}, place))
    sizes = km.simulate(country, until=1).counts.isel(run=0, time=0).sum("compartment").values
    for layer in LAYERS:
        got, wanted = (sizes * km.contact_matrix(x, layer=layer).values.T for x in (town, country))
        yield abs(got - wanted).sum() / (2 * wanted.sum())


def contacts(quick):
    codes = km.countries()["code"].tolist()[:: 50 if quick else 1]
    for size in (2000, 50_000):
        shares = 100 * np.array([list(misplaced(code, size)) for code in codes])
        for layers, own in (
            ("home", shares[:, 0]),
            ("the other layers", shares[:, 1:].max(axis=1)),
        ):
            what = f"contacts in the wrong pair of age bands: {layers}, towns of {size:,}"
            worst = f"at most {own.max():.1f}%, in {codes[own.argmax()]}"
            note = f"median of {len(codes)} countries; {worst}"
            yield Finding(what, float(np.median(own)), "%", note=note)


CASES = [Study(million), Study(contacts)]
