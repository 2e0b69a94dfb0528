"""The colours, line styles and axes that every plot shares."""

import math
import textwrap
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kermack.scenario.calendar import Calendar

# Okabe and Ito's colour-blind-safe palette, with a darker yellow that shows on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C7B00", "#555555")
INK = "#222222"
MUTED = "#8A8A8A"
HEAT = "cividis"
SIZE = (7.5, 4.2)
_DASHES = ("-", "--", ":", "-.")
_NARROW = 2.5  # inches
# Beside ticks that are years, months, days and shorter.
_OFFSETS = ["", "%Y", "%b %Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]
_USUAL = (
    ("s", "susceptible"),
    ("i", "infected", "infectious"),
    ("r", "recovered", "removed"),
    ("e", "exposed", "latent"),
    ("h", "hospital", "hospitalised", "hospitalized"),
    ("v", "vaccinated"),
    ("a", "asymptomatic"),
    ("d", "dead"),
)
_BY_NAME = {name: COLOURS[index] for index, names in enumerate(_USUAL) for name in names}
# For other names: most of Tol's muted and vibrant schemes, which the palette above does not have.
_FURTHER = (
    *("#332288", "#882255", "#44AA99", "#999933", "#AA4499", "#117733"),
    *("#CC6677", "#EE3377", "#8C510A", "#6F4C9B", "#004488"),
)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """Colour and dash for the nth line, so that lines past the palette stay distinct."""
    return {"color": colour(index), "linestyle": dash(index // len(COLOURS))}


def dash(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def colour_of(name: str) -> str:
    """A compartment's colour follows from its name alone, so it is the same in every model."""
    return _BY_NAME.get(name.lower()) or _FURTHER[zlib.crc32(name.encode()) % len(_FURTHER)]


def shortened(text: str, longest: int) -> str:
    """Cut in the middle, since names in a series mostly differ at their ends."""
    half = longest // 2
    return text if len(text) <= longest else f"{text[: longest - half - 1]}…{text[-half:]}"


def literal(text: object) -> str:
    """Users' text as Matplotlib must be given it: no mathtext, and no hiding from legends."""
    from kermack.errors import printable

    shown = printable(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def styled(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or new ones in a pyplot figure, in the house style."""
    if ax is None:
        ax = new_figure(SIZE, detached=False).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelcolor=INK)
    ax.grid(axis="y", color="#E8E8E8", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def detached_axes(size: tuple[float, float] = SIZE) -> "Axes":
    """Axes outside pyplot's global state, for reports and servers."""
    return styled(new_figure(size, detached=True).add_subplot())


def new_figure(size: tuple[float, float], detached: bool) -> "Figure":
    if detached:
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def panels(
    count: int,
    columns: int,
    size: tuple[float, float],
    detached: bool = False,
    same_scale: bool = False,
) -> list["Axes"]:
    """Small multiples in a new figure, row by row."""
    figure = new_figure(size, detached)
    axes: list[Axes] = []
    for index in range(count):
        scale = axes[0] if same_scale and axes else None
        place = math.ceil(count / columns), columns, index + 1
        axes.append(styled(figure.add_subplot(*place, sharey=scale)))
        if columns > 1:
            axes[-1].tick_params(labelsize="small", labelleft=not scale or index % columns == 0)
    return axes


def figure_of(ax: "Axes") -> "Figure":
    figure: Any = ax.figure
    return figure


def panel_title(ax: "Axes", title: str) -> None:
    ax.set_title(literal(textwrap.fill(shortened(title, 48), 25)), fontsize="small", loc="left")


def label_edges(axes: Sequence["Axes"], columns: int) -> None:
    """What panels have in common is said once."""
    for ax in axes[:-columns]:
        ax.set_xlabel("")
    if columns > 1:
        figure = figure_of(axes[0])
        figure.supxlabel(axes[-1].get_xlabel(), fontsize="medium")
        figure.supylabel(axes[0].get_ylabel(), fontsize="medium")
        for ax in axes:
            ax.set(xlabel="", ylabel="")
            ax.xaxis.offsetText.set(visible=ax is axes[-1], fontsize="small")


def second_axis(ax: "Axes") -> "Axes":
    twin: Any = ax.twinx()
    twin.spines[["top", "left", "bottom"]].set_visible(False)
    twin.spines["right"].set_color(MUTED)
    twin.tick_params(color=MUTED, labelcolor=INK)
    return twin


def row_axis(ax: "Axes", names: Sequence[str]) -> None:
    """A row for each name, from the top down."""
    ax.set_yticks(range(len(names)), [literal(shortened(name, 40)) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False)
    ax.grid(axis="x", color="#E8E8E8", linewidth=0.8)


def write_beside(ax: "Axes", label: str, level: float) -> None:
    """Just above a horizontal line, at its right end."""
    where: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    ax.annotate(literal(label), (1, level), (-2, 3), ha="right", fontsize="small", **where)


def even_bins(values: np.ndarray, most: int) -> np.ndarray:
    """Where the possible values are few, bins that straddled them would make false teeth."""
    low, high, gaps = values.min(), values.max(), np.diff(np.unique(values))
    unit = gaps.min() if len(gaps) else max(abs(high), 1) / most
    width = unit * max(1, np.ceil((high - low) / most / unit))
    return np.asarray(low - unit / 2 + width * np.arange((high - low + unit / 2) // width + 2))


def with_commas(value: float, _: object = None) -> str:
    return f"{value:,.10g}"


def as_percentage(value: float, _: object = None) -> str:
    return f"{100 * value:.10g}%"


def time_axis(ax: "Axes", times: np.ndarray, calendar: "Calendar") -> np.ndarray:
    """Label the x axis with dates or the unit, and return the positions of `times` on it."""
    if calendar.start is None:
        ax.set_xlabel(f"Time ({calendar.unit}s)")
        return np.asarray(times)
    date_axis(ax)
    return calendar.dates(times)


def date_axis(ax: "Axes", fewest: int = 4, most: int = 9) -> None:
    from matplotlib import dates

    if ax.bbox.width < _NARROW * ax.figure.dpi:
        fewest, most = 2, 5
    locator = dates.AutoDateLocator(minticks=fewest, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=_OFFSETS))
    ax.set_xlabel("Date")


def count_axis(ax: "Axes", label: str = "People") -> None:
    ax.set_ylabel(literal(label))
    ax.yaxis.set_major_formatter(with_commas)
    if not ax.dataLim.y0 < -1e-6 * abs(ax.dataLim.y1):
        ax.set_ylim(bottom=0)
