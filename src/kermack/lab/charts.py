"""A section's charts for the page: as data where they are curves, and otherwise as pictures."""

from typing import Any

from kermack.lab.from_axes import read_plot
from kermack.views.blocks import Chart, Drawing, Section
from kermack.views.html import axes_of
from kermack.views.style import figure_of

_SMALL_CHART = (5.6, 3.3)  # for half the page; a smaller picture has larger lettering


def for_the_page(section: Section, is_lead: bool) -> Section:
    shape = "tall" if is_lead else "low"
    blocks = [_drawn(x, shape) if isinstance(x, Chart) else x for x in section.blocks]
    return Section(section.title, blocks, section.folded)


def _drawn(chart: Chart, shape: str) -> Any:
    width, height = chart.size or _SMALL_CHART
    ax = axes_of(chart, (min(width, _SMALL_CHART[0]), height))
    return read_plot(ax, chart.caption, shape) or Drawing(lambda: figure_of(ax), chart.caption)
