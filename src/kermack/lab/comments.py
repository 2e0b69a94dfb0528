"""Puts back the comments that a change to YAML has lost.

ruamel.yaml ties a comment to the value before it, so one goes when a neighbour is removed.
"""

import difflib
import re
from collections import Counter

from ruamel.yaml import YAML, events


def with_comments_of(old: str, new: str) -> str:
    """`new`, with each comment that only `old` has on a line of its own, near where it stood."""
    if old.count("#") <= new.count("#"):
        return new
    comments, before, after = _comments(old), old.split("\n"), new.split("\n")
    lost = Counter(comments.values()) - Counter(_comments(new).values())
    lines = []
    blocks = difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
    for kind, first, stop, begin, end in blocks:
        above, below = list[str](), list[str]()
        for at in range(first, stop if kind != "equal" else first):
            if lost[comment := comments.get(at, "")] > 0:
                lost[comment] -= 1
                is_last = all(line.strip()[:1] in "#" for line in before[at:stop])
                (below if is_last else above).append(comment)
        lines += [*_before(after[begin:], above), *after[begin:end], *_before(after[end:], below)]
    return "\n".join(lines)


def _before(following: list[str], comments: list[str]) -> list[str]:
    line = next((line for line in following if line.strip()), "")
    return [" " * (len(line) - len(line.lstrip())) + comment for comment in comments]


def _comments(text: str) -> dict[int, str]:
    """By line. A # within a quoted or folded value is none."""
    blanked = list(text)
    for event in YAML(typ="safe", pure=True).parse(text.replace("\t", " ")):
        if isinstance(event, events.ScalarEvent):
            for at in range(event.start_mark.index, event.end_mark.index):
                blanked[at] = "_" if blanked[at] == "#" else blanked[at]
    lines = enumerate("".join(blanked).split("\n"))
    return {at: found[0].rstrip() for at, line in lines if (found := re.search("#.*", line))}
