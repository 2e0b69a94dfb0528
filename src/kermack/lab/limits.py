"""Size limits on the lab's text, files, populations and runs. The command line has none."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from kermack.engines.catalogue import MEAN_FIELD, capabilities_of, settings_of
from kermack.ensemble.memory import bytes_kept
from kermack.errors import Place, ScenarioError
from kermack.plan.plan import Plan
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario

TEXT_CHARACTERS = 100_000
UPLOAD_BYTES = 5_000_000
UPLOADS = 50
FILE_BYTES = 50_000_000  # unpacked
RUNS = 10_000
OUTPUT_TIMES = 10_000
STEPS = 1_000_000
WORKERS = 64
ALTERNATIVES = 500
GROUPS = 2_000
INDIVIDUALS = 200_000
LINKS = 5_000_000
PERSON_RUNS = 2_000_000_000  # for engines that take people one at a time
RECORDED_PERSON_RUNS = 5_000_000
DRAWN_PEOPLE = 400
RESULT_BYTES = 500_000_000
FIT = {"particles": 5_000, "generations": 30, "simulations": 10_000_000, "draws": RUNS}
FORECAST = {"horizon": 1_000, "particles": 20_000}

_ELSEWHERE = "or download the scenario and use the command line"
_COMPRESSIONS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class TooManyPeopleError(ScenarioError):
    """The engine takes people one at a time, and the differential equations would serve."""


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def check(amount: float, limit: int, what: str, place: Place | None) -> None:
    if amount > limit:
        raise ScenarioError(
            f"the lab takes at most {limit:,} {what}, and this has {amount:,.0f}",
            f"ask for less, {_ELSEWHERE}",
            place,
        )


def check_text(text: str) -> None:
    check(len(text), TEXT_CHARACTERS, "characters of text", None)


def check_upload(path: Path, name: str, kept: int) -> None:
    if kept >= UPLOADS:
        raise ScenarioError(f"the lab keeps {UPLOADS} uploads a page", "reload the page")
    check(path.stat().st_size, UPLOAD_BYTES, "bytes in an upload", None)
    check_file(path, name)


def check_file(path: Path, name: str) -> None:
    if _unpacked_size(path) > FILE_BYTES:
        raise ScenarioError(
            f"the lab reads files of up to {megabytes(FILE_BYTES)} when unpacked",
            f"keep only the rows and columns needed, {_ELSEWHERE}",
            Place(name),
        )


def _unpacked_size(path: Path) -> int:
    try:
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                return sum(part.file_size for part in archive.infolist())
        for mark, unpack in _COMPRESSIONS.items():
            if start.startswith(mark):
                with unpack(path) as stream:  # type: ignore[operator]
                    return len(stream.read(FILE_BYTES + 1))
    except Exception:  # the file's reader says what is wrong with it
        pass
    return path.stat().st_size


def check_as_written(scenario: Scenario) -> None:
    """Check the limits that the text alone shows, before anything is built."""
    settings, section = scenario.settings, scenario.section("simulation")

    def place(key: str) -> Place:
        return settings.given.get(key, section).place

    check(settings.runs, RUNS, "runs", place("runs"))
    check(settings.until / settings.every, OUTPUT_TIMES, "output times", place("until"))
    check(settings.until / (settings.dt or 1), STEPS, "steps", place("dt"))
    check(settings.workers or 0, WORKERS, "workers", place("workers"))
    population = scenario.section("population")
    if has_people(scenario):
        for part in _mappings_in(population):
            _check_people(part, population)
    for name, most in (("fit", FIT), ("forecast", FORECAST)):
        for key, node in scenario.section(name).entries().items():
            if key in most and node.is_number:
                check(node.value, most[key], key.replace("horizon", "periods ahead"), node.place)


def has_people(scenario: Scenario) -> bool:
    """Whether the population is made of individuals, as the text shows before it is built."""
    return bool(
        scenario.section("population").entries().keys() & {"network", "people", "campus", "town"}
    )


def _mappings_in(node: Node) -> Iterator[Node]:
    if node.is_mapping:
        yield node
        for child in node.value.values():
            yield from _mappings_in(child)


def _check_people(part: Node, population: Node) -> None:
    size, generator = part.value.get("size"), part.value.get("generator")
    if size and size.is_number:
        check(size.value, INDIVIDUALS, "people in a network", size.place)
    elif generator and generator.value == "blocks":
        from kermack.populations.groups import GROUP_KEYS, build_groups

        fields = {k: v for k, v in (population.value | part.value).items() if k in GROUP_KEYS}
        if fields.keys() & {"country", "groups"}:
            people = build_groups(part, fields).sizes.sum()
            check(people, INDIVIDUALS, "people in a network", part.place)


def check_plans(plans: Sequence[Plan]) -> None:
    """Check the size of the runs before any is made."""
    needed = 0
    for plan in plans:
        settings = settings_of(plan)
        able = capabilities_of(settings.engine)
        runs = settings.runs if able.has_chance or plan.runs_differ else 1
        people, place = plan.population.sizes.sum(), plan.scenario.section("population").place
        try:
            if able.follows_people or plan.population.people:
                check(people, INDIVIDUALS, "people as individuals", place)
            if able.work_follows_people:
                check(people * runs, PERSON_RUNS, f"people × runs on {settings.engine!r}", place)
        except ScenarioError as error:
            if plan.is_personal or plan.population.people:
                raise
            remedy = f"use the engine {MEAN_FIELD!r}, which takes any number, or {error.remedy}"
            raise TooManyPeopleError(error.cause, remedy, place) from None
        if settings.events:
            check(people * runs, RECORDED_PERSON_RUNS, "people × runs with 'events'", place)
        needed += bytes_kept(plan, settings, runs)
    place = plans[0].scenario.section("simulation").place
    check(needed / 1e6, RESULT_BYTES // 10**6, "MB of results", place)
