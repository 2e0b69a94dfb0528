"""The colours, line styles and axes that every plot shares."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.scenario.calendar import Calendar

# Okabe and Ito's colour-blind-safe palette, with a darker yellow that shows on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C7B00", "#555555")
INK = "#222222"
MUTED = "#8A8A8A"
HEAT = "cividis"
SIZE = (7.5, 4.2)
_DASHES = ("-", "--", ":", "-.")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """Colour and dash for the nth line, so that lines past the palette stay distinct."""
    return {"color": colour(index), "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def literal(text: object) -> str:
    """Users' text as Matplotlib must be given it: no mathtext, and no hiding from legends."""
    from kermack.errors import printable

    shown = printable(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def styled(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or new ones in a pyplot figure, in the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelcolor=INK)
    ax.grid(axis="y", color="#E8E8E8", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def detached_axes(size: tuple[float, float] = SIZE) -> "Axes":
    """Axes outside pyplot's global state, for reports and servers."""
    from matplotlib.figure import Figure

    return styled(Figure(figsize=size, layout="constrained").add_subplot())


def time_axis(ax: "Axes", times: np.ndarray, calendar: "Calendar") -> np.ndarray:
    """Label the x axis with dates or the unit, and return the positions of `times` on it."""
    if calendar.start is None:
        ax.set_xlabel(f"Time ({calendar.unit}s)")
        return np.asarray(times)
    date_axis(ax)
    return calendar.dates(times)


def date_axis(ax: "Axes") -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=4, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date")


def count_axis(ax: "Axes", label: str = "People") -> None:
    ax.set_ylabel(literal(label))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.set_ylim(bottom=0)
