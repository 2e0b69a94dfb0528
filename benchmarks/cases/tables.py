"""Tallying a long line list."""

import datetime
import random
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import kermack as km
from benchmarks.harness import Finding, Study, clock

FORMS = {"ISO dates": "%Y-%m-%d", "day-first timestamps": "%d/%m/%Y %H:%M"}


def write_line_list(path, rows, form):
    chance, start = random.Random(1), datetime.datetime(2024, 1, 1)
    with path.open("w") as file:
        file.write("id,onset,age,sex,region\n")
        for case in range(rows):
            onset = start + datetime.timedelta(minutes=chance.randrange(365 * 1440))
            file.write(f"c{case},{onset:{form}},{case % 90},{'FM'[case % 2]},r{case % 16}\n")


def tally(rows, form):
    """The seconds that it takes, and the most bytes that it holds at once."""
    with tempfile.TemporaryDirectory() as folder:
        write_line_list(path := Path(folder) / "cases.csv", rows, form)
        start = clock()
        table = km.read_table(path, tally="day")
        seconds = clock() - start
        assert table["count"].sum() == rows
        tracemalloc.start()
        km.read_table(path, tally="day")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def line_list(quick, name):
    rows = 50_000 if quick else 1_000_000
    tally(1000, FORMS[name])
    (_, fewer_bytes), (seconds, peak) = (tally(n, FORMS[name]) for n in (rows // 10, rows))
    yield Finding(f"tally a line list of {rows:,} rows: {name}", seconds, "s", at_most=10)
    note = f"{fewer_bytes / 1e6:,.0f} to {peak / 1e6:,.0f} MB allocated"
    what = f"ten times the line list, in memory: {name}"
    yield Finding(what, peak / fewer_bytes, "×", at_most=13, note=note)


CASES = [Study(partial(line_list, name=name)) for name in FORMS]
