"""Counts and lists in messages."""

from collections.abc import Iterable


def counted(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,.10g} {noun}s"


def listed(items: Iterable[object], most: int = 5) -> str:
    texts = list(map(str, items))
    shown = ", ".join(texts[:most])
    return f"{shown} and {len(texts) - most:,} more" if len(texts) > most else shown
