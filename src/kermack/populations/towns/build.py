"""From a scenario's `town` to a population."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.populations.ages import read_ages
from kermack.populations.campus.build import check_link_count, with_added_layers
from kermack.populations.campus.meetings import chance_for, link_count, meeting_links
from kermack.populations.campus.mixing import contacts_by_band
from kermack.populations.campus.roster import LinkRules, Town
from kermack.populations.groups import build_groups
from kermack.populations.population import Links, Population
from kermack.populations.strata import STRATA_KEYS
from kermack.populations.towns.contacts import links_within
from kermack.populations.towns.households import FIRST_ADULT, households_of
from kermack.populations.towns.places import NOWHERE, schools_of, workplaces_of
from kermack.readers.ages import band_labels
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.weekdays import read_weekdays

SMALLEST, LARGEST = 200, 20_000_000
_KEYS = ("country", "size", "household_size", "class_size", "workplace_size")
_BAND_WIDTH, _OLDEST = 5, 100
_ADULTS_A_HOUSEHOLD, _LARGEST_MEAN_HOUSEHOLD = 2, 20
_WEEKLY = ("school", "work")


def build_town(node: Node, calendar: Calendar) -> Population:
    outer = node.fields(("town", "layers", *STRATA_KEYS))
    if not (town := outer["town"]).is_mapping:
        raise town.expected("a mapping such as {country: KEN, size: 50000}")
    fields = town.fields((*_KEYS, "ages", "weekdays", "seed"), ("country", "size"))
    fields["size"].integer(SMALLEST, LARGEST)
    country = build_groups(town, {key: fields[key] for key in ("country", "size")})
    assert country.ages is not None
    starts = _starts(fields["ages"]) if "ages" in fields else country.ages
    people = _people(country, fields, calendar)
    group = np.searchsorted(starts, people.attributes["age"], side="right").astype(np.int32) - 1
    people = replace(people, group=group)
    population = with_added_layers(people, band_labels(starts.tolist()), outer, node, calendar)
    by_age = {name: contacts_by_band(x, group, len(starts)) for name, x in people.links.items()}
    return replace(population, layers={**population.layers, **by_age}, ages=starts)


def _starts(node: Node) -> np.ndarray:
    starts = read_ages(node)
    if starts[0] != 0:
        raise node.error("the youngest are left out", "start the bands at 0")
    return np.array([item.integer(0, _OLDEST - 1) for item in node.items()], float)


def _people(country: Population, fields: Mapping[str, Node], calendar: Calendar) -> Town:
    def whole(key: str, default: int, low: int, high: int) -> int:
        return fields[key].integer(low, high) if key in fields else default

    seed = whole("seed", 0, 0, 2**63 - 1)
    class_size, workplace_size = (
        whole("class_size", 25, 2, 500),
        whole("workplace_size", 25, 2, 10**4),
    )
    weekdays = read_weekdays(fields["weekdays"]) if "weekdays" in fields else None
    band = np.repeat(np.arange(len(country.sizes)), country.sizes.astype(np.int64))
    totals = {name: country.sizes[:, None] * matrix for name, matrix in country.layers.items()}
    for name in _WEEKLY if weekdays else ():  # the matrices are means over the whole week
        totals[name] *= 7 / (weekdays or 0).bit_count()
    for wanted in totals.values():
        check_link_count(int(wanted.sum() / 2), fields["size"], "make the town smaller")
    age, size = _ages(country.sizes), len(band)
    household = households_of(
        band, _households(band, fields), totals["home"], chance_for(seed, "homes")
    )
    at_school, at_work = (country.layers[name].sum(axis=1) for name in _WEEKLY)
    classroom, school = schools_of(age, band, at_school, class_size, chance_for(seed, "schools"))
    workplace = workplaces_of(
        band, at_work, school != NOWHERE, workplace_size, chance_for(seed, "workplaces")
    )
    links = {"home": _home_links(household, totals["home"].sum(), fields["size"])}
    anywhere = np.zeros(size, np.int64)
    for name, places in {
        "school": (classroom, school, np.minimum(school, 0)),
        "work": (workplace, np.minimum(workplace, 0)),
        "other": (anywhere,),
    }.items():
        links[name] = links_within(band, totals[name], places, chance_for(seed, name))
        if weekdays and name in _WEEKLY:
            days = np.full(len(links[name].neighbours), weekdays, np.uint8)
            links[name] = replace(links[name], weekdays=days)
    links = {k: replace(x, weight=x.weight * calendar.days_per_unit) for k, x in links.items()}
    numbered = {
        "household": household,
        "class": classroom,
        "school": school,
        "workplace": workplace,
    }
    attributes = {"age": age} | {k: np.where(x == NOWHERE, np.nan, x) for k, x in numbered.items()}
    return Town(size, links, attributes=attributes, rules=LinkRules(seed=seed))


def _ages(sizes: np.ndarray) -> np.ndarray:
    """Whole years in rising order: even within a band, and thinning out linearly in the last."""
    ranks = [(np.arange(size) + 0.5) / max(size, 1) for size in sizes]
    closed = [_BAND_WIDTH * (band + rank) for band, rank in enumerate(ranks[:-1])]
    last = _OLDEST - (_OLDEST - _BAND_WIDTH * len(closed)) * np.sqrt(1 - ranks[-1])
    return np.asarray(np.floor(np.concatenate([*closed, last])))


def _households(band: np.ndarray, fields: Mapping[str, Node]) -> int:
    adults = int((band >= FIRST_ADULT).sum())
    if (node := fields.get("household_size")) is None:
        return adults // _ADULTS_A_HOUSEHOLD
    count = round(len(band) / node.number(1, _LARGEST_MEAN_HOUSEHOLD))
    if count > adults:
        raise node.error(
            f"this makes {count:,} households, and the town has {adults:,} adults to head them",
            f"give at least {np.ceil(100 * len(band) / adults) / 100:g}",
        )
    return count


def _home_links(household: np.ndarray, contacts: float, node: Node) -> Links:
    """All housemates are linked, with the one weight that gives so many contacts in all."""
    check_link_count(link_count(household, None), node, "make the town or its households smaller")
    rows = np.argsort(household, kind="stable")
    links = meeting_links(len(household), rows, household[rows])
    return replace(links, weight=contacts / len(links.neighbours))
