"""One epidemic, written in random combinations of the forms that agencies use."""

import csv
import datetime
import itertools
import random

import numpy as np
import openpyxl
import pytest
from epidemic import BETA, day, fit, infected_by
from hypothesis import given, settings
from hypothesis import strategies as st

SHARES = {"North": 0.45, "South": 0.35, "East": 0.2}


def iso(last):
    return last.isocalendar()[:2]


def mmwr(last):
    """A week belongs to the year of its Wednesday."""
    wednesday = last - datetime.timedelta(3)
    return wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7


def weeks(number, *header, spelling=None):
    def cells(first, last):
        return [spelling.format(*number(last))] if spelling else list(number(last))

    return header, cells


# A rhythm's ways to write a period: the header, and the cells from its first and last day.
LAST_DAY = [
    (["date"], lambda first, last: [last.isoformat()]),
    (["Meldedatum"], lambda first, last: [f"{last:%d.%m.%Y}"]),
    (["Date_reported"], lambda first, last: [f"{last:%d %b %Y}"]),
    (["day", "month", "year"], lambda first, last: [last.day, last.month, last.year]),
]
BOTH_DAYS = [
    (["start_date", "end_date"], lambda first, last: [first.isoformat(), last.isoformat()]),
    (["period"], lambda first, last: [f"{first} to {last}"]),
]
FIRST_DAY = [(["Week beginning"], lambda first, last: [first.isoformat()])]
SPELLINGS = {
    "day": LAST_DAY,
    "working day": LAST_DAY + BOTH_DAYS,
    "day, then week": LAST_DAY + BOTH_DAYS,
    "iso": [
        *(LAST_DAY + BOTH_DAYS + FIRST_DAY),
        *(weeks(iso, "week", spelling=x) for x in ("{}-W{:02}", "{}W{}", "{}{:02}", "{}-{:02}")),
        weeks(iso, "Meldewoche", spelling="KW {1}/{0}"),
        weeks(iso, "ISO_YEAR", "ISO_WEEK"),
    ],
    "mmwr": [
        *(LAST_DAY + BOTH_DAYS + FIRST_DAY),
        weeks(mmwr, "epiweek", spelling="{}{:02}"),
        weeks(mmwr, "MMWR Year", "MMWR Week"),
    ],
    "month": [
        *(LAST_DAY + BOTH_DAYS),
        *((["month"], lambda a, b, x=x: [a.strftime(x)]) for x in ("%Y-%m", "%B %Y", "%YM%m")),
        (["Year", "Month"], lambda first, last: [first.year, f"{first:%b}"]),
    ],
}


def edges(rhythm, start):
    """The days on which periods end, after the one on which the first starts."""
    ends_on = {
        "day": lambda date: True,
        "working day": lambda date: date.weekday() < 5,
        "day, then week": lambda date: date.weekday() == 6 or (date - start).days < 40,
        "iso": lambda date: date.weekday() == 6,
        "mmwr": lambda date: date.weekday() == 5,
        "month": lambda date: day(1, date).day == 1,
    }[rhythm]
    return np.array([n for n in range(180 if rhythm == "month" else 110) if ends_on(day(n, start))])


def write(path, rows, separator):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)


@settings(max_examples=50)
@given(
    data=st.data(),
    rhythm=st.sampled_from(list(SPELLINGS)),
    start=st.dates(datetime.date(2014, 1, 1), datetime.date(2027, 1, 1)),
    unit=st.sampled_from(["day", "week"]),
    shape=st.sampled_from(["plain", "where", "sum", "across"]),
    counted=st.sampled_from(["new", "cumulative", "differences"]),
    saved=st.sampled_from([",", ";", "\t", "xlsx"]),
    extras=st.sets(st.sampled_from(["title", "footnote", "shuffled", "mark", "later season"])),
)
def test_every_form_gives_the_same_fit(
    tmp_path_factory, data, rhythm, start, unit, shape, counted, saved, extras
):
    header, cells = data.draw(st.sampled_from(SPELLINGS[rhythm]))
    days, keys = edges(rhythm, start), {}
    totals = 0.5 * infected_by()[days]
    values = np.diff(totals) if counted == "new" else totals[1:] + 900 * (counted == "differences")
    periods = [cells(day(a + 1, start), day(b, start)) for a, b in itertools.pairwise(days)]
    rows = [
        (period, round(value, 6)) for period, value in zip(periods, values.tolist(), strict=True)
    ]
    is_uneven = rhythm in ("working day", "day, then week")
    if is_uneven and (header, cells) in LAST_DAY and counted == "new":
        keys["period"] = "gaps"
    elif "mark" in extras:
        keys["missing"], rows[2] = ["n.r."], (rows[2][0], "n.r.")
    if "later season" in extras:
        keys["where"] = {"date": {"to": day(days[-1], start)}}
        later = days[-1] + 364 if rhythm != "month" else edges(rhythm, day(400, start))[0] + 400
        first = day(later - 6, start) if rhythm != "month" else day(later, start).replace(day=1)
        rows.append((cells(first, day(later, start)), 1e6))
    name, shares = "cases", SHARES if shape == "sum" else {"North": 1, "South": 0.3}
    if shape == "across" and header in (["date"], ["week"], ["month"], ["period"]):
        name, keys = "North", keys | ({"weeks": "iso"} if header == ["week"] else {})
        table = [["Region", *(period[0] for period, _ in rows)]]
        table += [[region, *(value for _, value in rows)] for region in shares]
    else:
        table = [
            [*period, region, value if isinstance(value, str) else round(value * share, 6)]
            for period, value in rows
            for region, share in shares.items()
            if shape in ("where", "sum") or region == "North"
        ]
        if "shuffled" in extras:
            random.Random(0).shuffle(table)
        table.insert(0, [*header, "Region", name])
        keys |= {"sum": "region"} if shape == "sum" else {}
        if shape == "where":
            keys["where"] = keys.get("where", {}) | {"region": "North"}
    table = [["Weekly report"], []] * ("title" in extras) + table
    table += [[], ["Source: the ministry"]] * ("footnote" in extras)
    path = tmp_path_factory.mktemp("forms") / ("cases.xlsx" if saved == "xlsx" else "cases.csv")
    write(path, table, saved)
    observation = {"value": "rho * infection"} | ({} if counted == "new" else {counted: True})
    per_day = 7 if unit == "week" else 1
    fitted = fit(
        path,
        {name: observation},
        start=start,
        unit=unit,
        parameters={"gamma": 0.25 * per_day, "beta": 0.6 * per_day},
        priors={
            "beta": {"dist": "uniform", "low": 0.26 * per_day, "high": per_day},
            "rho": {"dist": "uniform", "low": 0.05, "high": 10},
        },
        **keys,
    )
    assert fitted.estimates == pytest.approx({"beta": BETA * per_day, "rho": 0.5}, rel=1e-4)
