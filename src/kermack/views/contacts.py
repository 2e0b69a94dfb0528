"""A contact matrix as a heat map."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kermack.plan.plan import Plan
from kermack.views import style
from kermack.views.blocks import Drawing, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WRITTEN = 8
_MOST_LABELS = 20
_MOST_MATRICES = 6


def contact_sections(plans: Mapping[str, Plan]) -> list[Section]:
    """Of each population that has groups, under its name. Several are part of the answer."""
    grouped = [
        (name, plan)
        for name, plan in plans.items()
        if len(plan.population.bands) > 1 and not plan.population.people
    ]
    if not grouped:
        return []
    caption = "Who meets whom, over all layers and before interventions."
    drawing = Drawing(partial(_side_by_side, grouped[:_MOST_MATRICES], len(plans) > 1), caption)
    return [Section("Contacts", [drawing], folded=len(grouped) == 1)]


def _side_by_side(plans: Sequence[tuple[str, Plan]], are_named: bool) -> "Figure":
    columns = min(len(plans), 2)
    size = (5.6, 4.4) if columns == 1 else (8.6, 3.8 * math.ceil(len(plans) / 2))
    axes = style.panels(len(plans), columns, size, detached=True)
    for ax, (name, plan) in zip(axes, plans, strict=True):
        matrix = np.sum(list(plan.population.layers.values()), axis=0)
        plot_matrix(matrix, plan.population.bands, plan.scenario.settings.calendar.unit, ax)
        ax.set_title(style.literal(name) * are_named, loc="left")
    highest = max(ax.images[0].get_clim()[1] for ax in axes)
    if not any(ax.texts for ax in axes):  # written numbers are coloured for their own scale
        for ax in axes:
            ax.images[0].set_clim(0, highest)
    return style.figure_of(axes[0])


def plot_matrix(
    matrix: np.ndarray, labels: Sequence[str], unit: str, ax: "Axes | None" = None
) -> "Axes":
    ax = style.styled(ax)
    ax.grid(False)
    image = ax.imshow(matrix, cmap=style.HEAT, origin="lower", vmin=0, interpolation="none")
    ticks = np.arange(len(labels))[:: -(-len(labels) // _MOST_LABELS)]
    names = [style.literal(labels[tick]) for tick in ticks]
    ax.set_xticks(ticks, names, rotation=90 if len(labels) > 4 else 0, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    ax.set_xlabel("Group met")
    ax.set_ylabel("A person's own group")
    ax.figure.colorbar(image, ax=ax, label=f"Contacts a {unit}")
    if len(labels) <= _MOST_WRITTEN:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if value < 0.6 * matrix.max() else style.INK
            ax.text(
                column,
                row,
                f"{value:.3g}",
                ha="center",
                va="center",
                color=colour,
                fontsize="small",
            )
    return ax
