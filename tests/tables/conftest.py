from pathlib import Path

import pytest


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="f.csv"):
        Path(name).write_text(text, encoding="utf-8")
        return name

    return write
