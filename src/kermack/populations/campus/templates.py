"""An invented campus written as tables, to be filled with a real one."""

import csv
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from kermack.atomic import Writer, write_together
from kermack.errors import ScenarioError
from kermack.populations.campus.roster import Campus
from kermack.populations.campus.synthetic import (
    FLOORS_A_BUILDING,
    LARGEST,
    ROOMS_A_FLOOR,
    SMALLEST,
    synthetic_campus,
)
from kermack.readers.nodes import from_python
from kermack.scenario.weekdays import WEEKDAYS

_SCENARIO = """\
name: An invented campus of {size:,}
model: covid
population:
  campus:
    roster: roster.csv
    courses: courses.csv
    enrolment: enrolment.csv
    teaching: teaching.csv
    housing: housing.csv
    seed: {seed}
interventions:
  - imports: {{rate: 1 / 30000}}
simulation: {{until: 108, runs: 50, probability: linear}}
alternatives:
  testing and tracing:
    interventions:
      - testing: {{every: 7, sensitivity: 0.9, turnaround: 1}}
      - tracing: {{probability: 0.5, delay: 1}}
"""


def write_campus(folder: Path, size: int = 4000, seed: int = 0) -> list[Path]:
    """Write the five tables and a scenario that reads them. No file is overwritten."""
    size = from_python(size, "size").integer(SMALLEST, LARGEST)
    seed = from_python(seed, "seed").integer(0, 2**63 - 1)
    tables = campus_tables(synthetic_campus(size, seed))
    scenario = _SCENARIO.format(size=size, seed=seed)
    writers: dict[Path, Writer] = {
        **{folder / f"{name}.csv": partial(_write_table, table) for name, table in tables.items()},
        folder / "scenario.yaml": partial(Path.write_text, data=scenario, encoding="utf-8"),
    }
    for path in filter(Path.exists, writers):
        raise ScenarioError(f"{str(path)!r} already exists", "choose another folder")
    write_together(writers)
    return list(writers)


def _write_table(columns: Mapping[str, np.ndarray], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])


def campus_tables(campus: Campus) -> dict[str, Mapping[str, np.ndarray]]:
    ids, courses, housing = campus.labels, campus.courses, campus.housing
    assert courses
    assert housing
    assert housing.floor is not None
    count = len(courses.weekdays)
    names = np.array([f"C{number:0{len(str(count))}}" for number in range(1, count + 1)])
    days = [
        " ".join(name[:3].title() for day, name in enumerate(WEEKDAYS) if mask >> day & 1)
        for mask in courses.weekdays.tolist()
    ]
    attributes = {
        name: values if values.dtype == object else values.astype(int)
        for name, values in campus.attributes.items()
    }
    teaches, floor = courses.teaches, housing.floor % FLOORS_A_BUILDING + 1
    return {
        "roster": {"id": ids, **attributes},
        "courses": {"course": names, "days": np.array(days)},
        "enrolment": {
            "student": ids[courses.person[~teaches]],
            "course": names[courses.course[~teaches]],
        },
        "teaching": {
            "instructor": ids[courses.person[teaches]],
            "course": names[courses.course[teaches]],
        },
        "housing": {
            "student": ids[housing.person],
            "building": np.char.add("Hall ", (housing.building + 1).astype(str)),
            "floor": floor,
            "room": 100 * floor + housing.room % ROOMS_A_FLOOR + 1,
        },
    }
