import pytest

from kermack.populations.build import build_population
from kermack.readers.nodes import from_python
from kermack.scenario.calendar import Calendar


@pytest.fixture
def build():
    def build(unit="day", **population):
        return build_population(from_python(population, "population"), Calendar(unit))

    return build


@pytest.fixture
def file(tmp_path):
    def write(text, name="f.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write
