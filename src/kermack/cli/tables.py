"""table: a data file as Kermack reads it."""

import contextlib
import json as json_text
import sys
from typing import Any

import pandas as pd

from kermack import api
from kermack.cli.options import parse_range, parse_value, split_setting
from kermack.cli.session import Session
from kermack.cli.terminal import as_json, print_sections
from kermack.readers.wording import counted, listed
from kermack.views.blocks import Block, Grid, Section, Text

_MOST_ROWS, _MOST_COLUMNS = 30, 8


def table(session: Session, file: str, csv: bool, json: bool, **given: Any) -> None:
    frame = api.read_table(file, **table_options(given))
    reading = frame.attrs["reading"]
    session.end_progress()
    with contextlib.suppress(BrokenPipeError):
        if json:
            rows = json_text.loads(_dates_as_text(frame).to_json(orient="records"))
            print(as_json({"reading": reading, "rows": rows}))
        elif csv:
            for line in reading:
                session.say(line)
            frame.to_csv(sys.stdout, index=False, float_format="%.15g", lineterminator="\n")
        else:
            how = Section("How it was read", [Text(line) for line in reading])
            print_sections(file, [Section("Rows", _glimpse(frame)), how])


def table_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in given.items() if key not in ("where", "settings")}
    for key in options.keys() & {"time", "sum", "by"}:
        options[key] = [
            name.strip() for text in options[key] for name in text.strip("[]").split(",")
        ]
    if "period" in options:
        options["period"] = parse_value(options["period"], "--period")
    for condition in given.get("where", ()):
        options.setdefault("where", {}).update(_condition(condition))
    for setting in given.get("settings", ()):
        name, text = split_setting(setting, "--set", "header=3")
        options[name] = parse_value(text, f"--set {name}") if text[1:] or text.isdecimal() else text
    return options


def _condition(condition: str) -> dict[str, Any]:
    if condition.startswith("{"):
        return parse_value(condition, "--where").entries()
    name, text = split_setting(condition, "--where", "state=MA")
    if ".." in text:
        return {name: parse_range(text, "--where")}
    return {name: parse_value(text, "--where") if text[0] in "[{" else text}


def _dates_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    dates = frame.select_dtypes("datetime")
    return frame.assign(**{name: x.astype(str).where(x.notna()) for name, x in dates.items()})


def _glimpse(frame: pd.DataFrame) -> list[Block]:
    """The first and last rows of the first columns, with numbers as they are."""
    half = _MOST_ROWS // 2
    shown = frame if len(frame) <= _MOST_ROWS else pd.concat([frame[:half], frame[-half:]])
    cells = _dates_as_text(shown.iloc[:, :_MOST_COLUMNS]).map(_cell).reset_index(drop=True)
    if len(shown) < len(frame):
        cells = pd.concat([cells[:half], cells[:1].map(lambda _: "..."), cells[half:]])
    size = counted(len(frame), "row")
    if len(frame.columns) > _MOST_COLUMNS:
        size += f", and also the columns {listed(frame.columns[_MOST_COLUMNS:], 20)}"
    return [Grid(cells), Text(f"{size}.")]


def _cell(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:.15g}" if isinstance(value, float) else str(value)
