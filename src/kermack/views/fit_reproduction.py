"""A fit's effective reproduction number over the time of its data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.errors import ScenarioError
from kermack.inference.fitted import BaseFit
from kermack.inference.methods import METHODS
from kermack.inference.projection import project
from kermack.plan.build import build_plan
from kermack.theory.effective import effective_r
from kermack.views import numbers, style
from kermack.views.blocks import Block, Chart, Facts
from kermack.views.curves import add_legend
from kermack.views.fits import quantiles_over_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_RUNS, _MOST_RUNS, _MOST_STATES = 40, 500, 100_000
_BANDS = {"90% of runs": ((0.05, 0.95), 0.18), "50% of runs": ((0.25, 0.75), 0.3)}


@dataclass(frozen=True, eq=False)
class Reproduction:
    fit: BaseFit
    times: np.ndarray
    values: np.ndarray  # [run, time]

    @staticmethod
    def of(fit: BaseFit) -> "Reproduction":
        """Along runs from the fit's draws, which after a filter are its histories."""
        if capabilities_of(fit.engine).follows_people:
            raise ScenarioError(
                f"a fit on {fit.engine!r} has no effective R from its counts",
                "project it with events=True, and use result.transmission",
            )
        until, settings = fit.trajectories["time"].values[-1].item(), fit.scenario.settings
        states = until / settings.every * build_plan(fit.scenario).group_count
        runs = int(np.clip(_MOST_STATES / states, _FEWEST_RUNS, _MOST_RUNS))
        changes = {"until": until, "runs": runs, "engine": fit.engine, "keep": "trajectories"}
        result = project(fit, changes, None, None)
        return Reproduction(fit, result.times, effective_r(result).values)

    def plot(self, ax: "Axes | None") -> "Axes":
        ax, colour = style.styled(ax), style.colour(0)
        x = style.time_axis(ax, self.times, self.fit.calendar)
        for label, (levels, alpha) in _BANDS.items():
            band = quantiles_over_runs(self.values, levels)
            ax.fill_between(x, *band, color=colour, alpha=alpha, linewidth=0, label=label)
        ax.plot(x, quantiles_over_runs(self.values, (0.5,))[0], color=colour, label="Median")
        ax.axhline(1, color=style.INK, linewidth=0.8, linestyle="--")
        ax.set_ylim(bottom=0)
        ax.set_ylabel("Effective reproduction number")
        add_legend(ax)
        return ax

    def blocks(self) -> list[Block]:
        median, low, high = quantiles_over_runs(self.values, (0.5, 0.05, 0.95))
        if not (median > 0).any():
            return []
        calendar, every = self.fit.calendar, self.fit.scenario.settings.every
        shown = np.unique(np.linspace(0, len(self.times) - 1, 5).round().astype(int))
        moments = [numbers.moment(time, calendar, every) for time in self.times]
        rows = [(moments[k], numbers.estimate(median[k], low[k], high[k])) for k in shown]
        rows = [(f"R, {moment} (90%)", value) for moment, value in rows]
        if len(falls := np.flatnonzero((median[:-1] >= 1) & (median[1:] < 1))):
            rows.append(("Median first under 1", moments[falls[0] + 1]))
        is_growing = self.values[:, -1] > 1
        chance = numbers.chance(float(is_growing.mean()), len(is_growing))
        rows.append(("Chance that it ends over 1", chance))
        return [Facts(rows), Chart(self.plot, self._caption())]

    def _caption(self) -> str:
        caption = "The cases that one case would cause if all stayed as it then was, "
        if build_plan(self.fit.scenario).population.places:
            caption = "Over all places, so near that of the place where it is highest. " + caption
        if not METHODS[self.fit.method].filters:
            return caption + "in new runs from the fit's draws."
        return caption + (
            "in histories given the data. The last days say little, since their infections are "
            "yet to be reported."
        )
