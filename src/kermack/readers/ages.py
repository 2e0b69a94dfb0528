"""Age bands as censuses and agencies spell them."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_OLDEST = 125
_FILLER = re.compile(
    r"\b(aged?|ages|from|years?|yrs?|old|of|jahre?n?|ans?|años?|anos?|anni|jaar|de)\b"
    r"|-?jährige|(?<=\d)(y|yrs?|years?)\b|^\.+"
)
_LETTER = r"[axy]?"  # RKI, R and Eurostat put one before a number
_OVER = (
    r"\+|plus|(?:and|or|&|und|et|y|e) ?(?:over|older|above|more|up|mehr|älter|plus|más|oltre)|"
    r"[-,.] ?(?:inf\)?)?|to inf"
)
_BELOW = re.compile(r"(?:under|below|less than|younger than|unter|moins|<|y? ?lt|u) ?(\d+)")
_UP_TO = re.compile(r"(?:<=|≤|y? ?le) ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)")
_FROM = re.compile(
    rf"{_LETTER} ?[\[(]?(\d+) ?(?:{_OVER})|(?:>=|≥|y? ?ge|over|ab|>|older than) ?(\d+)"
)
_BETWEEN = re.compile(
    rf"{_LETTER} ?[\[(]?(\d+) ?(?:[-–—,.tà ]|to|and|bis|a) ?(unter |under |< ?)?a?(\d+)([)\]]?)"
)
_SINGLE = re.compile(rf"{_LETTER} ?(\d+)")


class AgeBand(NamedTuple):
    """From `low` up to, but not including, `high`."""

    low: int
    high: float


def _parse(label: str) -> AgeBand | None:
    text = " ".join(_FILLER.sub(" ", re.sub(r"_|^ages?d?(?=\d)", " ", label.lower())).split())
    if found := _SINGLE.fullmatch(text):
        return AgeBand(int(found[1]), int(found[1]) + 1)
    if found := _BELOW.fullmatch(text):
        return AgeBand(0, int(found[1]))
    if found := _UP_TO.fullmatch(text):
        return AgeBand(0, int(found[1] or found[2]) + 1)
    if found := _FROM.fullmatch(text):
        return AgeBand(int(found[1] or found[2]), math.inf)
    if found := _BETWEEN.fullmatch(text):
        is_inclusive = not found[2] and found[4] != ")"
        return AgeBand(int(found[1]), int(found[3]) + is_inclusive)
    return None


def age_bands(labels: Sequence[str]) -> list[AgeBand | None]:
    """Each label's band, if it is one. A bare number is the lowest age of a band."""
    parsed = [_parse(label[:60]) for label in labels]
    bands = [x if x and x.low < x.high and x.low <= _OLDEST else None for x in parsed]
    known = list(filter(None, bands))
    lows = sorted({band.low for band in known})
    wide = [band for band in known if band.high - band.low > 1]
    # In 0-5, 5-10 the upper end is left out; and `over 64` after 20-64 starts at 65.
    shares_ends = sum(x.high - 1 in lows for x in wide) > sum(x.high in lows for x in wide)
    highs = {band.high for band in known}

    def adjusted(label: str, band: AgeBand) -> AgeBand:
        if label.lower().startswith(("over", ">", "older")) and band.low + 1 in highs:
            return band if band.low in highs or shares_ends else AgeBand(band.low + 1, math.inf)
        if label.isdecimal() and not any(x.high < math.inf for x in wide):
            return AgeBand(band.low, next((low for low in lows if low > band.low), math.inf))
        return AgeBand(band.low, band.high - (shares_ends and band in wide))

    bands = [band and adjusted(label, band) for label, band in zip(labels, bands, strict=True)]
    top = max((band.high for band in bands if band and band.high < math.inf), default=0)
    return [
        AgeBand(int(top), math.inf) if label.upper() == "Y_OPEN" else band
        for label, band in zip(labels, bands, strict=True)
    ]


def lowest_ages(labels: Sequence[str], bare: bool = False) -> list[int] | None:
    """Where each band starts, if every label is an age band such as 0-4, [5,10) or 75+.

    Labels that are all bare numbers may only be counting, so they are ages only with `bare`.
    """
    if not labels or (not _parse(labels[0][:60]) and labels[0].upper() != "Y_OPEN"):
        return None
    bands = list(filter(None, age_bands(labels)))
    ages = [band.low for band in bands]
    if len(set(ages)) < len(labels):
        return None
    singles = sum(bool(re.fullmatch(r"(?i)[axy]?\d+", label)) for label in labels)
    if singles and not bare and (singles == len(labels) or min(ages) > 0):
        return None
    return ages


def inner_bands(bands: Sequence[AgeBand]) -> list[int] | None:
    """The positions of the bands to leave out, so that the finest rest count everyone once.

    None where bands overlap in part, so that no choice does.
    """
    ends = [min(band.high, _OLDEST + 1) for band in bands]
    # The best choice that ends by each band's end: most years covered, then most bands.
    best: list[tuple[float, tuple[float, int], list[int]]] = [(0, (0, 0), [])]
    for at in sorted(range(len(bands)), key=lambda at: ends[at]):
        _, (years, count), chosen = next(x for x in reversed(best) if x[0] <= bands[at].low)
        # The oldest band stands for everyone older, whether it is written 90+ or 90-99.
        score = years + min(ends[at], max(x.low for x in bands) + 1) - bands[at].low, count + 1
        if score > best[-1][1]:
            best.append((ends[at], score, [*chosen, at]))
    kept = best[-1][2]
    covered = {age for at in kept for age in range(bands[at].low, int(ends[at]))}
    rest = [at for at in range(len(bands)) if at not in kept]
    oldest = max(covered, default=0)
    is_covered = all(
        age in covered or age > oldest for at in rest for age in range(bands[at].low, int(ends[at]))
    )
    return rest if is_covered else None


def band_labels(starts: Sequence[float]) -> tuple[str, ...]:
    pairs = itertools.pairwise(starts)
    return (*(f"{low:g}-{high - 1:g}" for low, high in pairs), f"{starts[-1]:g}+")
