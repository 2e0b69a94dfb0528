"""Sections and plots of the `agents` engine's tallies: tests, beds and sources of infection."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kermack.results.quantiles import exact_quantiles
from kermack.results.result import BaseResult, describe, output_of
from kermack.views import numbers, style
from kermack.views.blocks import Block, Chart, Grid, Section, Text, percent
from kermack.views.curves import BANDS, add_legend, draw_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOTALS = {
    "tests": "tests",
    "diagnoses": "positive results",
    "false_positives": "false positives",
    "traced": "contacts traced",
}
_OCCUPANCY = {
    "quarantined": "in quarantine",
    "quarantine_beds": "quarantine beds",
    "isolated": "in isolation",
    "isolation_beds": "isolation beds",
}
_POOLED = 3  # output times on each side
_BY_LAYER = "infections_"


def imports_only_line(result: BaseResult) -> np.ndarray | None:
    """The mean cumulative infections if every exposure from outside took, and none spread."""
    exposures = output_of(result).tallies.get("outside_exposures")
    if exposures is None or not exposures.any():
        return None
    return np.asarray(exposures.mean(axis=0).cumsum())


def tally_sections(result: BaseResult) -> list[Section]:
    tallies, sections = output_of(result).tallies, []
    if _sources(tallies):
        sections.append(Section("Where infections came from", _source_blocks(result)))
    if any(tallies[name].any() for name in (*_TOTALS, *_OCCUPANCY)):
        sections.append(Section("Tests, quarantine and isolation", _test_blocks(result)))
    return sections


def compared_tally_sections(results: Mapping[str, BaseResult]) -> list[Section]:
    """A table of each alternative's imported infections, tests and beds."""
    import pandas as pd

    rows = {}
    for name, result in results.items():
        if tallies := output_of(result).tallies:
            infections = (tallies["imported"] + tallies["local"]).sum(axis=1).mean()
            line = imports_only_line(result)
            rows[name] = {
                "imports only": np.nan if line is None else line[-1],
                "times that": np.nan if line is None else infections / line[-1],
                "tests": tallies["tests"].sum(axis=1).mean(),
                "quarantine beds": tallies["quarantine_beds"].max(axis=1).mean(),
                "isolation beds": tallies["isolation_beds"].max(axis=1).mean(),
            }
    frame = pd.DataFrame.from_dict(rows, orient="index")
    frame = frame.loc[:, frame.fillna(0).any()]
    if frame.empty:
        return []
    frame = frame.round().where(frame >= 10, frame.round(1))
    said = "Means over runs, with beds at their peak."
    if "times that" in frame:
        said += " 'Times that' is infections over imports: 1 if none spread."
    return [Section("Imports, tests and beds", [Text(said), Grid(frame)])]


def _sources(tallies: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Infections by origin, if there is more than one that they could have."""
    layers = {
        name.removeprefix(_BY_LAYER): values
        for name, values in tallies.items()
        if name.startswith(_BY_LAYER)
    }
    others = {
        "imported": tallies["imported"],
        "no layer": tallies["local"] - sum(layers.values()),
    }
    sources = layers | {f"({name})": values for name, values in others.items() if values.any()}
    return sources if len(sources) > 1 and any(map(np.any, sources.values())) else {}


def _source_blocks(result: BaseResult) -> list[Block]:
    import pandas as pd

    tallies = output_of(result).tallies
    means = {name: values.sum(axis=1).mean() for name, values in _sources(tallies).items()}
    shares = [percent(mean / sum(means.values())) for mean in means.values()]
    frame = pd.DataFrame(
        {"Mean infections": list(map(numbers.people, means.values())), "Share": shares}, list(means)
    )
    blocks: list[Block] = [Grid(frame), Chart(partial(plot_sources, result), "Means over runs.")]
    if np.isfinite(tallies["effective_r"]).any():
        caption = "The mean number that a case infects, over seven output times."
        blocks.append(Chart(partial(plot_effective_r, result), caption))
    return blocks


def _test_blocks(result: BaseResult) -> list[Block]:
    import pandas as pd

    tallies = output_of(result).tallies
    by_run = {label: tallies[name].sum(axis=1) for name, label in _TOTALS.items()}
    by_run |= {f"most {_OCCUPANCY[name]}": tallies[name].max(axis=1) for name in _occupied(result)}
    rows = {label: describe(values) for label, values in by_run.items() if values.any()}
    frame = pd.DataFrame.from_dict(rows, orient="index")
    blocks: list[Block] = [
        Grid(frame.map(numbers.people).rename(columns={"low": "2.5%", "high": "97.5%"}))
    ]
    if _occupied(result):
        blocks.append(Chart(partial(plot_occupancy, result), "Medians, with the central 90%."))
    return blocks


def _occupied(result: BaseResult) -> Sequence[str]:
    """The occupancies worth showing: beds only where they differ from the people confined."""
    tallies, shown = output_of(result).tallies, []
    for people, beds in (("quarantined", "quarantine_beds"), ("isolated", "isolation_beds")):
        shown += [people] if tallies[people].any() else []
        shown += [] if np.array_equal(tallies[people], tallies[beds]) else [beds]
    return shown


def plot_sources(result: BaseResult, ax: "Axes | None" = None) -> "Axes":
    ax = style.styled(ax)
    sources = _sources(output_of(result).tallies)
    ax.stackplot(
        style.time_axis(ax, result.times, result.calendar),
        *(values.mean(axis=0).cumsum() for values in sources.values()),
        labels=[style.literal(name) for name in sources],
        colors=[style.colour(index) for index in range(len(sources))],
    )
    style.count_axis(ax, "Infections so far")
    ax.margins(x=0)
    add_legend(ax)
    return ax


def plot_occupancy(result: BaseResult, ax: "Axes | None" = None) -> "Axes":
    ax = style.styled(ax)
    x = style.time_axis(ax, result.times, result.calendar)
    for index, name in enumerate(_occupied(result)):
        quantiles = exact_quantiles(output_of(result).tallies[name])
        draw_band(ax, x, quantiles, _OCCUPANCY[name], style.line_style(index), BANDS[:1])
    style.count_axis(ax)
    ax.margins(x=0)
    add_legend(ax)
    return ax


def plot_effective_r(result: BaseResult, ax: "Axes | None" = None) -> "Axes":
    """The cohort reproduction number, pooled over runs and neighbouring output times."""
    ax = style.styled(ax)
    tallies = output_of(result).tallies
    known = np.isfinite(tallies["effective_r"])
    cases = known * np.maximum(tallies["imported"] + tallies["local"], 1)
    offspring = np.where(known, tallies["effective_r"], 0) * cases
    around = [slice(max(k - _POOLED, 0), k + _POOLED + 1) for k in range(len(result.times))]
    pooled = [
        offspring[:, near].sum() / cases[:, near].sum() if known[:, k].any() else np.nan
        for k, near in enumerate(around)
    ]
    ax.plot(style.time_axis(ax, result.times, result.calendar), pooled, **style.line_style(0))
    ax.axhline(1, color=style.MUTED, linestyle=":")
    style.count_axis(ax, "Effective R, by day of infection")
    ax.margins(x=0)
    return ax
