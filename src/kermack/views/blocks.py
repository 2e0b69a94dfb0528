"""The blocks and sections of a summary, which the terminal, reports, Jupyter and the lab render.

All text is plain, and is escaped by whatever shows it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Facts:
    """Labels and their values; numbers are rounded by `format_number`."""

    rows: Sequence[tuple[str, Any]]


@dataclass(frozen=True, eq=False)
class Grid:
    """A table of rounded numbers. Its index is shown unless it is a plain row number."""

    frame: "pd.DataFrame"
    stacks_ranges: bool = False  # a page puts the bracket of "5 (2 to 9)" under the 5
    left_out: int = 0  # rows that are not even in the frame

    def cells(self, most: int = 200) -> tuple[list[str], list[list[str]]]:
        """The header and rows as text; a long table ends with a row that says what is left out."""
        frame, index = self.frame.iloc[:most], self.frame.index
        header = [str(name) for name in frame.columns]
        rows = [[format_number(value) for value in row] for row in frame.itertuples(index=False)]
        if index.name or index.dtype.kind not in "iu":
            header.insert(0, str(index.name or ""))
            rows = [
                [format_number(label), *row] for label, row in zip(frame.index, rows, strict=True)
            ]
        if more := len(index) - len(frame) + self.left_out:
            rows.append([f"and {more:,} more"] + [""] * (len(header) - 1))
        return header, rows


@dataclass(frozen=True)
class Chart:
    """A plot on one pair of axes. The terminal leaves it out."""

    draw: "Callable[[Axes], object]"
    caption: str = ""
    size: tuple[float, float] | None = None  # inches


@dataclass(frozen=True)
class Drawing:
    """A whole figure, made with `matplotlib.figure.Figure` and not pyplot."""

    make: "Callable[[], Figure]"
    caption: str = ""


@dataclass(frozen=True)
class Maths:
    """LaTeX that Matplotlib's mathtext can draw, and the same as text for the terminal."""

    latex: str
    text: str = ""


@dataclass(frozen=True)
class Listing:
    """Preformatted text, folded away under its title. The terminal leaves it out."""

    title: str
    text: str


Block = Text | Facts | Grid | Chart | Drawing | Maths | Listing


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    folded: bool = False  # a page shows only its title until it is opened


def format_number(value: Any) -> str:
    """Format a number: four significant digits, and all those before the point."""
    if isinstance(value, str | bool) or not hasattr(value, "__float__"):
        return "–" if value is None or str(value) in ("<NA>", "NaT") else str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number + 0.0:.4g}"


def percent(share: float | None) -> str:
    if share is None or math.isnan(share):
        return "–"
    return f"{share * 100:.2g}%" if 0 < abs(share) < 0.001 else f"{share:.1%}"
