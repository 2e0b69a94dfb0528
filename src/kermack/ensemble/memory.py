"""Refuses, before any work, a request whose output cannot fit in memory."""

from kermack.machine import usable_bytes
from kermack.plan.plan import Plan
from kermack.results.quantiles import BYTES_A_CELL
from kermack.scenario.settings import Settings

_ALWAYS_FITS = 20e6
_BUILT_IN_NUMBERS = 7  # four outcomes, and three on how the run ends
_USABLE_SHARE = 0.6  # the rest is for outcomes, quantiles and saving


def bytes_a_run(plan: Plan, settings: Settings) -> int:
    cells = (len(plan.compartments) + len(plan.records)) * plan.group_count
    return 8 * len(settings.times) * (cells + sum(len(walk.walkers) for walk in plan.walks))


def histogram_bytes(plan: Plan, settings: Settings) -> int:
    totals = len(settings.times) * (len(plan.compartments) + 2)
    return (bytes_a_run(plan, settings) // 8 + totals) * BYTES_A_CELL


def bytes_kept(plan: Plan, settings: Settings, runs: int) -> int:
    trajectories = runs * bytes_a_run(plan, settings)
    by_keep = {
        "trajectories": trajectories,
        "quantiles": min(trajectories, histogram_bytes(plan, settings)),
        "outcomes": bytes_a_run(plan, settings),
    }
    # Each number of a run is held twice: in the result, and in the table that is made of it.
    numbers = _BUILT_IN_NUMBERS + len(plan.scenario.outcomes) + len(plan.varied)
    return by_keep[settings.keep] + 16 * numbers * runs


def check_fits(plan: Plan, needed: float) -> None:
    if needed > _ALWAYS_FITS and needed > (usable := _USABLE_SHARE * usable_bytes()):
        remedy = "ask for fewer runs, or fewer output times with a larger 'every'"
        if plan.scenario.settings.keep != "outcomes":
            streaming = (
                "'quantiles' or 'outcomes'"
                if plan.scenario.settings.keep == "trajectories"
                else "'outcomes'"
            )
            remedy = f"set 'keep' to {streaming}, or {remedy}"
        raise plan.scenario.section("simulation").error(
            f"the output needs {needed / 1e9:,.1f} GB of memory, "
            f"and {usable / 1e9:,.1f} GB is usable",
            remedy,
        )
