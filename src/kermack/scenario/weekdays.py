"""Days of the week as people write them, read into seven bits with Monday lowest."""

import re

from kermack.readers.nodes import Node

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
HOW_TO_WRITE = "write days as Mon Wed Fri, Mon-Fri or MWF"

_WORDS = {
    **{name[:length]: 1 << day for day, name in enumerate(WEEKDAYS) for length in range(2, 10)},
    **{f"{name}s": 1 << day for day, name in enumerate(WEEKDAYS)},
    **{"weds": 4, "daily": 127, "weekdays": 31, "weekends": 96, "and": 0},
}
# Registrars' letters, in which R is Thursday and U is Sunday.
_LETTERS = {"m": 1, "t": 2, "w": 4, "r": 8, "f": 16, "s": 32, "u": 64}
_RUN_TOGETHER = re.compile("mon?|tue?|wed?|thu?|fri?|sat?|sun?|[mtwrfsu]")
_RANGE = re.compile(r"(\w+)\s*(?:-|–|\bto\b)\s*(\w+)")


def parse_weekdays(text: str) -> int | None:
    """None if the text names anything but days."""
    days = 0
    for part in re.split(r"[,;/&+|]", text.casefold().replace(".", "")):
        if span := _RANGE.fullmatch(part.strip()):
            found = [_between(*map(_word, span.groups()))]
        else:
            found = [_word(word) for word in re.findall(r"[^\s-]+", part)]
        for some in found:
            if some is None:
                return None
            days |= some
    return days


def read_weekdays(node: Node) -> int:
    days = 0
    for item in node.one_or_more():
        if not (found := parse_weekdays(item.text())):
            raise item.error(f"{item.text()!r} is no day of the week", HOW_TO_WRITE)
        days |= found
    if not days:
        raise node.error("no day is named", HOW_TO_WRITE)
    return days


def _word(word: str) -> int | None:
    if word in _WORDS:
        return _WORDS[word]
    pieces = _RUN_TOGETHER.findall(word)
    days = [_WORDS.get(piece) or _LETTERS[piece] for piece in pieces]
    return sum(days) if "".join(pieces) == word and len(set(days)) == len(days) else None


def _between(first: int | None, last: int | None) -> int | None:
    if not first or not last or first.bit_count() > 1 or last.bit_count() > 1:
        return None
    return 2 * last - first if first <= last else 128 - first + 2 * last - 1
