"""Charts as the lab draws them: quickly, and with the deterministic curve among the runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import to_rgb

from kermack import api
from kermack.engines.catalogue import (
    MEAN_FIELD,
    capabilities_of,
)
from kermack.errors import ScenarioError
from kermack.lab.jobs import collecting_warnings
from kermack.lab.limits import has_people
from kermack.objects.result import Result
from kermack.results.curves import curve_of
from kermack.views import style
from kermack.views.blocks import Chart, Section
from kermack.views.curves import MEDIAN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALL_CHART = (5.6, 3.3)  # for half the page; a smaller chart has larger lettering
_MARGIN = 0.04  # inches


@dataclass(frozen=True)
class _LaidOutOnce:
    """Draws a chart and sets its margins in one pass; Matplotlib's layout takes three."""

    draw: "Callable[[Axes], object]"

    def __call__(self, ax: "Axes") -> None:
        self.draw(ax)
        figure: Any = ax.figure
        outer = ax.get_tightbbox(for_layout_only=True)
        if len(figure.axes) > 1 or ax.get_aspect() != "auto" or outer is None:
            return
        spills = abs(np.subtract(outer.extents, ax.bbox.extents)) + _MARGIN * figure.dpi
        left, bottom, right, top = spills / [*figure.bbox.size, *figure.bbox.size]
        if left + right < 0.7 and bottom + top < 0.7:
            figure.set_layout_engine(None)
            ax.set_position((left, bottom, 1 - left - right, 1 - bottom - top))


def for_the_page(section: Section) -> Section:
    blocks = [
        replace(block, draw=_LaidOutOnce(block.draw), size=block.size or _SMALL_CHART)
        if isinstance(block, Chart)
        else block
        for block in section.blocks
    ]
    return Section(section.title, blocks)


def deterministic_twin(result: Result) -> Result | None:
    """The same scenario on `ode`, unless that is the engine or cannot honour it."""
    if capabilities_of(result.engine).is_mean_field:
        return None
    unused = dict.fromkeys(("dt", "probability", "acts", "events", "keep"))
    try:
        with collecting_warnings([]):  # the caption says what it is
            return api.simulate(result.scenario, simulation=unused | {"engine": MEAN_FIELD})
    except ScenarioError:
        return None


def twin_caption(twin: Result | None) -> str:
    if twin is None:
        return ""
    return (
        f" Dashed lines are the differential equations{', well mixed' * has_people(twin.scenario)}."
    )


def draw_twin(twin: Result | None, names: Sequence[str], ax: "Axes") -> None:
    """Over a plot of the same compartments or transitions, whose y axis grows to hold it all."""
    if twin is not None:
        x = style.time_axis(ax, twin.times, twin.calendar)
        for name in names:
            darker = tuple(0.6 * part for part in to_rgb(style.colour_of(name)))
            on = next((a for a in ax.figure.axes if name in a.get_legend_handles_labels()[1]), ax)
            on.plot(x, curve_of(twin, name).quantiles[MEDIAN], "--", color=darker, linewidth=1.3)
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
