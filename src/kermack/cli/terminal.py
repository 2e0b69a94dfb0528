"""Sections and summaries on standard output."""

import json
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table

from kermack.cli.session import plain_console
from kermack.errors import printable
from kermack.views.blocks import Block, Facts, Grid, Maths, Section, Text, format_number

_MOST_ROWS = 40


def as_json(summary: Any) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def print_sections(title: str, sections: Sequence[Section]) -> None:
    console = plain_console()
    if title:
        console.print(printable(title), style="bold")
    for section in sections:
        parts = [part for block in section.blocks if (part := _renderable(block, console.width))]
        if parts:
            console.print(f"\n{printable(section.title)}", style="bold cyan")
        for before, part in zip([None, *parts], parts, strict=False):
            gap = before is not None and Table in (type(before), type(part))
            console.print(Padding(part, (int(gap), 0, 0, 2), expand=False))


def _renderable(block: Block, width: int) -> RenderableType | None:
    if isinstance(block, Text | Maths):
        return printable(block.text)
    if isinstance(block, Facts):
        table = Table.grid(padding=(0, 3))
        table.add_column(overflow="fold")
        table.add_column(overflow="fold")
        rows = [[label, format_number(value)] for label, value in block.rows]
    elif isinstance(block, Grid):
        header, rows = block.cells(_MOST_ROWS)
        needed = sum(max(map(len, column)) + 3 for column in zip(header, *rows, strict=True))
        if block.stacks_ranges and needed > width:
            rows = [[row[0], *(cell.replace(" (", "\n(") for cell in row[1:])] for row in rows]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for position, heading in enumerate(header):
            table.add_column(
                printable(heading), justify="right" if position else "left", overflow="fold"
            )
    else:
        return None
    for row in rows:
        table.add_row(*map(printable, row))
    return table
