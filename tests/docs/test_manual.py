"""Every snippet in the manual, and every bundled example, runs."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import kermack as km
from kermack.engines.catalogue import ENGINES
from kermack.readers.documents import parse_document
from kermack.readers.nodes import Origin
from kermack.scenario import library

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (not run|file: \S+) -->\s*)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL
)


@pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for note, language, code in BLOCK.findall(text):
        if note.startswith("file"):
            Path(note.removeprefix("file: ")).write_text(code, encoding="utf-8")
        if note == "not run":
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml":
            document = parse_document(code, Origin(page.name, tmp_path)).plain()
            if "model" in document:
                km.load(document)
    pyplot.close("all")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("name", library.examples())
def test_examples_run_without_a_warning(name):
    scenario = km.load(name)
    if scenario.section("alternatives").value or scenario.section("sweep").value:
        results = km.compare(scenario).results.values()
    else:
        results = [km.simulate(scenario)]
    for result in results:
        assert np.isfinite(result.outcomes).all(axis=None)
        assert result.counts.min() >= 0
    assert max(result.outcomes.peak.max() for result in results) > 1


def test_the_table_of_engines_is_what_they_declare():
    def counted(able, how, followed):
        return followed if able.follows_people else how

    rows = {
        "chance, and whole people": lambda able: able.has_chance and able.whole_people,
        "well mixed, groups, countries, arrivals": lambda able: not able.needs_links,
        "commuting": lambda able: able.commuting,
        "ageing": lambda able: able.any_duration,
        "a network": lambda able: counted(able, "mixed", able.follows_links),
        "partnerships": lambda able: counted(able, "mixed", able.partnerships),
        "`neighbours` in a rate": lambda able: able.follows_links,
        "weekday timetables": lambda able: counted(able, "mixed", able.personal),
        "non-exponential durations": lambda able: counted(able, "stages", able.any_duration),
        "noise on a transition": lambda able: able.takes_noise and (able.has_chance or "mean"),
        "who infected whom": lambda able: able.follows_people,
        "personal parameters, testing, tracing": lambda able: able.personal,
    }
    lines = ["| | " + " | ".join(f"`{name}`" for name in ENGINES) + " |"]
    lines += ["|---" * (len(ENGINES) + 1) + "|"]
    for label, cell in rows.items():
        cells = (cell(engine.capabilities) for engine in ENGINES.values())
        lines += [
            " | ".join(["| " + label, *({True: "yes", False: "no"}.get(c, c) for c in cells)])
            + " |"
        ]
    table = "\n".join(lines)
    assert table in (ROOT / "docs" / "engines.md").read_text(encoding="utf-8"), f"paste:\n{table}"
