"""Counts and lists in messages."""

import json
import re
from collections.abc import Iterable


def counted(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,.10g} {noun}s"


def listed(items: Iterable[object], most: int = 5) -> str:
    texts = list(map(str, items))
    shown = ", ".join(texts[:most])
    return f"{shown} and {len(texts) - most:,} more" if len(texts) > most else shown


def as_yaml(text: str) -> str:
    """A name or label as it must be written inside {...}."""
    is_plain = re.fullmatch(r"\w[\w ./+()-]*", text) and not re.fullmatch(r"0\d+", text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)
