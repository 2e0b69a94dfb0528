"""A table from the page, kept where only the scenario that names it can read it."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kermack.errors import ScenarioError
from kermack.lab import limits
from kermack.lab.draft import Draft

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_LONGEST_STEM = 60


def with_an_upload(drafts: Iterable[Draft]) -> Draft | None:
    """The first of them that parses, if the table that it fits came from the page."""
    for draft in drafts:
        with contextlib.suppress(ScenarioError):
            data = draft.scenario.section("fit").entries().get("data")
            return draft if data and data.is_text and data.value in draft.uploads else None
    return None


def with_upload(draft: Draft, name: str, received: Path, store: Path) -> tuple[Draft, str]:
    """The draft that may name the file, and the name that it goes by.

    `store` is the page's own folder within the lab's, where Shiny also puts what it receives.
    """
    if not received.resolve().is_relative_to(store.resolve().parent):  # the page could say any path
        raise ScenarioError("the upload did not arrive", "choose the file again")
    stem, dot, suffix = re.split(r"[/\\]", name)[-1].rpartition(".")
    if (dot + suffix).lower() not in SUFFIXES:
        raise ScenarioError(f"the lab cannot read {name[:80]!r}", "save it as CSV or xlsx")
    limits.check_upload(received, name[:80], kept=len(list(store.iterdir())))
    plain = re.sub(r"[^\w.-]+", "_", stem).strip("._-")[:_LONGEST_STEM] or "data"
    path = Path(tempfile.mkdtemp(dir=store)) / f"{plain}.{suffix.lower()}"
    shutil.copyfile(received, path)
    return replace(draft, uploads={**draft.uploads, path.name: path}), path.name
