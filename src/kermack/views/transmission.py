"""Plots and summaries of who infected whom."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.build import population_of
from kermack.populations.links import links_from_pairs
from kermack.populations.networks.per_run import in_run
from kermack.populations.population import People
from kermack.results.result import BaseResult, layout_of, provenance_of
from kermack.views import numbers, style
from kermack.views.blocks import Block, Chart, Facts, Section, Text, percent

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_NODES = 2000
_MOST_IN_REPORT = 500
_MOST_LABELLED = 40
_MOST_CASES = 20_000
_LEGEND: dict[str, Any] = {"frameon": False, "loc": "upper left", "bbox_to_anchor": (1, 1)}
_DRAWINGS: WeakKeyDictionary[People, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def plot_tree(result: BaseResult, run: int = 0, ax: "Axes | None" = None) -> "Axes":
    """The transmission tree of one run. A large outbreak is cut off after its first cases."""
    from matplotlib.collections import LineCollection

    everyone = result.transmission.cases.query(f"run == {run}")
    cases, ax = everyone.head(_MOST_CASES), style.styled(ax)
    parent = cases.index.get_indexer(cases["parent"])
    heights, count = tree_heights(parent), max(len(cases), 1)
    x = style.time_axis(ax, cases["time"].to_numpy(), result.calendar)
    x = np.asarray(ax.convert_xunits(x) if ax.xaxis.update_units(x) else x, float)
    child = np.flatnonzero(parent >= 0)
    above = parent[child]
    corners = [(x[above], heights[above]), (x[above], heights[child]), (x[child], heights[child])]
    width = np.clip(12 / np.sqrt(count), 0.2, 1.0)
    ax.add_collection(
        LineCollection(list(np.transpose(corners, (2, 0, 1))), colors=style.MUTED, lw=width)
    )
    kinds = cases["layer"].fillna("no source").to_numpy(object)
    size = np.clip(2500 / count, 2, 30)
    for index, kind in enumerate(dict.fromkeys(["no source", *sorted(set(kinds))])):
        chosen, ink = kinds == kind, style.colour(index) if index else style.INK
        label = style.literal(f"Infected on {kind}" if index else "Initial or imported")
        if chosen.any():
            ax.scatter(
                x[chosen], heights[chosen], size, ink, lw=0, zorder=3 + (not index), label=label
            )
    if len(cases) <= _MOST_LABELLED:
        for point, person in zip(zip(x, heights, strict=True), cases["person"], strict=True):
            _label(ax, point, person)
    shown = f"The first {len(cases):,} cases" if len(cases) < len(everyone) else "Cases"
    ax.set(ylabel=f"{shown}, by chain of infection", yticks=[])
    ax.spines["left"].set_visible(False)
    if len(cases):
        ax.legend(markerscale=np.sqrt(30 / size), **_LEGEND)
    return ax


def tree_heights(parent: np.ndarray) -> np.ndarray:
    """A row for each case, in which later offspring lie nearer, so that no lines cross."""
    sizes = np.ones(len(parent) + 1, int)  # the last is the parent of the roots
    for row in range(len(parent) - 1, -1, -1):
        sizes[parent[row]] += sizes[row]
    heights, tops = np.zeros(len(parent), int), sizes.copy()
    for row, above in enumerate(parent):
        tops[row] = tops[above]
        tops[above] -= sizes[row]
        heights[row] = tops[above]
    return heights


def _label(ax: "Axes", point: Any, person: object) -> None:
    ax.annotate(style.literal(person), point, (5, 3), textcoords="offset points", fontsize=8)


def _people_of(result: BaseResult, run: int) -> People:
    """Of partnerships, those that transmitted in this run stand for all."""
    inputs = provenance_of(result).inputs
    population = inputs.plan.population if inputs else population_of(result.scenario)
    people = in_run(population, result.seed or 0, run).people
    if people is None:
        raise ScenarioError("this population has no links to draw", "simulate on a network")
    if population.partnerships:
        ends = _transmissions(result, np.inf, run).T
        people = replace(people, links={**people.links, "": links_from_pairs(people.size, *ends)})
    return people


def _transmissions(result: BaseResult, time: float, run: int) -> np.ndarray:
    """The positions [k, (source, person)] of those so far, among the people of time 0."""
    events, nodes = result.events, result.transmission.states(0, run).index
    assert events is not None
    passed = events[(events["run"] == run) & (events["time"] <= time) & events["source"].notna()]
    ends = np.column_stack([nodes.get_indexer(passed[end]) for end in ("source", "person")])
    return np.asarray(ends[(ends >= 0).all(axis=1)])


def _drawing(people: People) -> tuple[np.ndarray, np.ndarray]:
    """Each node's position, and the linked pairs. Nodes without links line up underneath."""
    import networkx as nx

    if people not in _DRAWINGS:
        graph = nx.Graph()
        for links in people.links.values():
            sources = np.repeat(np.arange(people.size), np.diff(links.offsets))
            graph.add_edges_from(zip(sources.tolist(), links.neighbours.tolist(), strict=True))
        points = np.full((people.size, 2), np.nan)
        for node, point in nx.spring_layout(graph, seed=0, iterations=100).items():
            points[node] = point
        alone = np.isnan(points[:, 0])
        bottom = np.min(points[~alone, 1], initial=0.0) - 0.15
        row, column = np.divmod(np.arange(alone.sum()), 40)
        points[alone] = np.column_stack([column / 20 - 1, bottom - row / 20])
        _DRAWINGS[people] = points, np.array(list(graph.edges), int).reshape(-1, 2)
    return _DRAWINGS[people]


def plot_network(result: BaseResult, time: float, run: int = 0, ax: "Axes | None" = None) -> "Axes":
    from matplotlib.collections import LineCollection

    states, people = result.transmission.states(time, run), _people_of(result, run)
    if people.size > _MOST_NODES:
        raise ScenarioError(
            f"a drawing of {people.size:,} nodes would show nothing",
            f"draw networks of up to {_MOST_NODES:,}, or use plot_tree",
        )
    if people.size != len(states):
        raise ScenarioError("the network has changed since these runs", "simulate again")
    (points, pairs), ax = _drawing(people), style.styled(ax)
    faint = float(np.clip(15 / np.sqrt(len(pairs) + 1), 0.1, 0.6))
    ax.add_collection(LineCollection(points[pairs], colors=style.MUTED, lw=0.5, alpha=faint))
    ends = _transmissions(result, time, run)
    ax.add_collection(LineCollection(points[ends], colors=style.INK, lw=0.9, label="Transmitted"))
    size = np.clip(6000 / max(people.size, 1), 8, 90)
    for name in states.cat.categories:
        chosen = (states == name).to_numpy()
        label = style.literal(f"{name} ({chosen.sum():,})")
        ax.scatter(
            points[chosen, 0],
            points[chosen, 1],
            size,
            style.colour_of(name),
            lw=0.4,
            ec="white",
            zorder=3,
            label=label,
        )
    if people.size <= _MOST_LABELLED:
        for point, person in zip(points, states.index, strict=True):
            _label(ax, point, person)
    ax.set_title(numbers.moment(time, result.calendar, every=1e-4).title())
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.legend(**_LEGEND)
    return ax


def plot_offspring(result: BaseResult, ax: "Axes | None" = None) -> "Axes":
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    shares, ax = result.transmission.offspring, style.styled(ax)
    ax.bar(shares.index, shares, color=style.colour(0))
    ax.set(xlabel="People infected by a case", ylabel="Share of cases")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def plot_intervals(result: BaseResult, ax: "Axes | None" = None) -> "Axes":
    intervals, ax = result.transmission.generation_intervals, style.styled(ax)
    bins: Any = 40
    if result.dt and len(intervals):  # whole steps a bar, or some bars would hold more than others
        step = result.dt * max(1, np.ceil(intervals.max() / result.dt / 60))
        bins = np.arange(-result.dt / 2, intervals.max() + step, step)
    ax.hist(intervals, bins, color=style.colour(0), edgecolor="white", lw=0.5)
    ax.set_xlabel(f"Generation interval ({result.calendar.unit}s)")
    style.count_axis(ax, "Infections")
    return ax


def _facts(result: BaseResult, cases: "pd.DataFrame") -> Facts:
    caused, offspring = cases[cases["parent"] >= 0], cases["offspring"].to_numpy()
    busiest = np.sort(offspring)[::-1][: max(1, round(len(offspring) / 5))]
    rows: list[tuple[str, Any]] = [
        ("Cases, over all runs", len(cases)),
        (
            "Mean offspring of initial and imported cases",
            round(offspring[cases["parent"] < 0].mean(), 2),
        ),
        ("Cases that infected nobody", percent((offspring == 0).mean())),
    ]
    if len(caused):
        rows += [
            ("Infections caused by the busiest fifth", percent(busiest.sum() / len(caused))),
            (
                f"Mean generation interval ({result.calendar.unit}s)",
                round(caused["interval"].mean(), 1),
            ),
            ("Longest chain (generations)", cases["generation"].max()),
        ]
    if len(layers := caused["layer"].value_counts(normalize=True)) > 1:
        rows += [(f"Infections on {name}", percent(share)) for name, share in layers.items()]
    if not cases["ended"].all():
        rows.append(("Cases still infected at the end", percent(1 - cases["ended"].mean())))
    return Facts(rows)


def transmission_sections(result: BaseResult) -> list[Section]:
    if result.events is None or layout_of(result).infected is None:
        return []
    cases = result.transmission.cases
    if cases.empty:
        return [Section("Transmission", [Text("Nobody was infected.")])]
    blocks: list[Block] = [_facts(result, cases)]
    if (cases["parent"] >= 0).any():
        sizes = cases["run"].value_counts().sort_index()
        run = int(sizes.index[np.argmax(sizes.to_numpy() >= sizes.mean())])
        blocks += [
            Chart(partial(plot_offspring, result), "The offspring distribution."),
            Chart(partial(plot_intervals, result), "The time from one infection to the next."),
            Chart(partial(plot_tree, result, run), f"Who infected whom in run {run}."),
        ]
        inputs = provenance_of(result).inputs
        people = inputs.plan.population.people if inputs else None
        if people and people.size <= _MOST_IN_REPORT:
            peak = float(result.outcomes["peak_time"].iloc[run])
            caption = f"The network at the peak of run {run}."
            blocks.append(Chart(partial(plot_network, result, peak, run), caption, (7.5, 6)))
    return [Section("Transmission", blocks)]
