"""Looking people up by their attributes."""

import numpy as np

from kermack.errors import suggest
from kermack.populations.population import People
from kermack.readers.cells import name_key
from kermack.readers.columns import FLAGS
from kermack.readers.nodes import Node
from kermack.readers.numerals import MISSING


def find_attribute(people: People, name: str) -> np.ndarray | None:
    by_key = {name_key(known): values for known, values in people.attributes.items()}
    return people.attributes.get(name, by_key.get(name_key(name)))


def attribute(people: People | None, name: Node) -> np.ndarray:
    values = find_attribute(people, name.text()) if people else None
    if values is not None:
        return values
    if people and people.attributes:
        remedy = suggest(name.text(), people.attributes)
    else:
        remedy = "give the population a roster with that column, as in {people: roster.csv}"
    raise name.error(f"the people have no attribute {name.text()!r}", remedy)


def numbers_of(people: People | None, name: Node) -> np.ndarray:
    """An attribute as floats: NaN where it is unknown, and 1 and 0 for yes and no."""
    values = attribute(people, name)
    if values.dtype != object:
        return values
    meaning = dict.fromkeys(MISSING, np.nan) | {k: float(v) for k, v in FLAGS.items()}
    texts = [text.lower() for text in values.tolist()]
    if strange := sorted(set(texts) - meaning.keys(), key=lambda text: text[:1].isdigit()):
        raise name.error(
            f"the attribute {name.text()!r} holds text, such as {strange[0]!r}", "give it numbers"
        )
    return np.array([meaning[text] for text in texts], dtype=float)


def codes_of(people: People, name: Node) -> np.ndarray:
    """An attribute's distinct values numbered from 0, and -1 where it is unknown."""
    values = attribute(people, name)
    distinct, codes = np.unique(values, return_inverse=True)
    if values.dtype == object:
        unknown = np.array([text.lower() in MISSING for text in distinct.tolist()])
    else:
        unknown = np.isnan(distinct)
    return np.where(unknown[codes], -1, codes)


def chosen_by(people: People | None, who: Node) -> np.ndarray:
    """Those who meet every condition of a mapping, or of any mapping in a list."""
    if people is None:
        raise who.error(
            "`who` picks people by their attributes, and this population lists no people",
            "use `groups`, or give a roster as in {people: roster.csv}",
        )
    chosen = np.zeros(people.size, bool)
    for conditions in who.one_or_more():
        if not conditions.is_mapping or not conditions.value:
            raise conditions.expected("attributes and their values, as in {role: staff}")
        each = [
            _meeting(people, node.holding(name), node) for name, node in conditions.value.items()
        ]
        chosen |= np.logical_and.reduce(each)
    if not chosen.any():
        raise who.error("nobody meets these conditions", "loosen them, or remove the intervention")
    return chosen


def _meeting(people: People, name: Node, condition: Node) -> np.ndarray:
    if name.value == "id" and find_attribute(people, "id") is None:
        return np.isin(np.arange(people.size), people.find(condition.one_or_more()))
    if condition.is_mapping:
        bounds, values = condition.fields(("at_least", "below")), numbers_of(people, name)
        low = bounds["at_least"].number() if "at_least" in bounds else -np.inf
        return (values >= low) & (
            values < (bounds["below"].number() if "below" in bounds else np.inf)
        )
    matched = np.zeros(people.size, bool)
    for wanted in condition.one_or_more():
        matched |= _equal(people, name, wanted)
    return matched


def _equal(people: People, name: Node, wanted: Node) -> np.ndarray:
    values, said = attribute(people, name), str(wanted.value).casefold()
    if isinstance(wanted.value, bool) or (values.dtype != object and said in ("yes", "no")):
        return np.asarray((np.nan_to_num(numbers_of(people, name)) != 0) == FLAGS.get(said, False))
    if values.dtype != object:
        return np.asarray(values == wanted.number())
    known = dict.fromkeys(values.tolist())
    spellings = [text for text in known if text.casefold() == wanted.text().casefold()]
    if not spellings:
        raise wanted.error(
            f"nobody's {name.text()} is {wanted.text()!r}", suggest(said, list(known)[:5000])
        )
    return np.logical_or.reduce([values == text for text in spellings])
