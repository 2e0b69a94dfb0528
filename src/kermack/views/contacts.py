"""A contact matrix as a heat map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kermack.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WRITTEN = 8
_MOST_LABELS = 20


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
