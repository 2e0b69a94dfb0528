"""Sections as HTML that needs nothing from the network."""

import base64
import io
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from kermack.version import __version__
from kermack.views.blocks import Chart, Drawing, Section, format_number
from kermack.views.style import INK, SIZE, detached_axes, figure_of

_MOST_VECTOR_POINTS = 40_000
_RASTER_DPI = 150
# Matplotlib's text layout and mathtext parser are shared between threads, and not safely.
_DRAWING = threading.RLock()


def as_html(sections: Sequence[Section]) -> str:
    """A styled fragment, for Jupyter and the lab."""
    return _templates().get_template("sections.html").render(sections=sections)


def report(
    title: str, description: str, sections: Sequence[Section], warnings: Sequence[str] = ()
) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            title=title,
            description=description,
            sections=sections,
            warnings=warnings,
            version=__version__,
        )
    )


def templates_in(*folders: Path, **helpers: Any) -> jinja2.Environment:
    """These templates and the reports'. They escape every value, and fail on an undefined name."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, Path(__file__).parent / "templates"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        helpers,
        format_number=format_number,
        picture=picture,
        typeset=typeset,
        kind_of=lambda block: type(block).__name__,
    )
    return environment


@cache
def _templates() -> jinja2.Environment:
    return templates_in()


def axes_of(chart: Chart, size: tuple[float, float]) -> Axes:
    """New axes with the chart on them."""
    with _DRAWING:
        ax = detached_axes(size)
        chart.draw(ax)
        return ax


def picture(block: Chart | Drawing) -> str:
    """A plot as a data URL."""
    with _DRAWING:
        if isinstance(block, Drawing):
            figure = block.make()
        else:
            figure = figure_of(axes_of(block, block.size or SIZE))
        _rasterise_crowded_axes(figure)
        figure.dpi = _RASTER_DPI
        return _data_url(FigureCanvasSVG(figure).print_svg)  # `savefig` would draw it twice


@lru_cache(maxsize=256)
def typeset(latex: str) -> str | None:
    """LaTeX as a data URL, or None if mathtext cannot draw it."""
    with _DRAWING:
        drawn = Figure(figsize=(0.1, 0.1))
        drawn.text(0, 0, f"${latex}$", fontsize=13, color=INK, math_fontfamily="stix")
        try:
            return _data_url(drawn.savefig, format="svg", bbox_inches="tight", pad_inches=0.04)
        except (ValueError, RecursionError):
            return None


def _rasterise_crowded_axes(drawn: Figure) -> None:
    for ax in drawn.axes:
        points = sum(np.size(line.get_xdata()) for line in ax.lines)
        points += sum(5 * np.size(collection.get_offsets()) for collection in ax.collections)
        if points > _MOST_VECTOR_POINTS:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)


def _data_url(save: Callable[..., None], **options: Any) -> str:
    buffer = io.BytesIO()
    save(buffer, metadata={"Date": None}, **options)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
