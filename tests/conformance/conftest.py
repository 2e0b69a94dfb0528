"""Marks the tests that pending.txt lists as expected to fail."""

import re
from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    lines = Path(__file__).with_name("pending.txt").read_text(encoding="utf-8").splitlines()
    patterns = [re.escape(line).replace(r"\*", ".*") for line in lines if line and line[0] != "#"]
    pending = re.compile(f"tests/conformance/({'|'.join(patterns)})")
    for item in items:
        if pending.fullmatch(item.nodeid):
            item.add_marker(pytest.mark.xfail(reason="not built yet", strict=False))
