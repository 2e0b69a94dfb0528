"""The summary sections of a result: the answer, then the curves, then the method."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kermack.engines.catalogue import capabilities_of
from kermack.readers.wording import counted, listed
from kermack.results.curves import curve_of
from kermack.results.result import (
    BaseResult,
    describe,
    has_curves,
    layout_of,
    output_of,
    provenance_of,
    resumed_at,
    summary_arrays,
)
from kermack.views import numbers, style
from kermack.views.blocks import Block, Chart, Facts, Grid, Listing, Section, Text, format_number
from kermack.views.contacts import contact_sections
from kermack.views.curves import Options, by_scale, draw_curves, plot_result
from kermack.views.labels import Kind, ShownOutcome, curve_axis, shown_outcomes
from kermack.views.outcome_charts import levels_for, plot_spread, subject_of
from kermack.views.partnerships import partnership_sections

_MOST_VALUES_LISTED = 6
_FEWEST_IN_A_HISTOGRAM = 10
_DWARFED = 0.1  # of the tallest curve: a page has room for more charts than one figure has
_LOW_CHART = (style.SIZE[0], 3.0)


def result_sections(result: BaseResult) -> list[Section]:
    """The short account that Jupyter shows."""
    outcomes = outcome_section(result)
    with_charts = replace(outcomes, blocks=[*outcomes.blocks, *_outcome_charts(result)])
    return [with_charts, *curve_sections(result)]


def full_sections(result: BaseResult) -> list[Section]:
    """Everything that the command line and the report say of a result."""
    sections = result_sections(result)
    if result.measures is not None:
        from kermack.views.tallies import tally_sections

        sections += tally_sections(result)
    sections += partnership_sections({result.name: result})
    if result.events is not None:
        from kermack.views.transmission import transmission_sections

        sections += transmission_sections(result)
    if inputs := provenance_of(result).inputs:
        from kermack.theory.analysis import BaseTheory
        from kermack.views.theory import theory_beside_result

        if len(inputs) == 1 and inputs.plan.infected is not None and inputs.plan.infected.any():
            theory = theory_beside_result(BaseTheory(inputs), result)
            sections += [replace(section, folded=True) for section in theory]
        sections += contact_sections({result.name: inputs.plan})
    return [*sections, setup_section(result)]


def ending_time(result: BaseResult) -> str:
    return _exact_moment(result, result.times[-1])


def _exact_moment(result: BaseResult, time: float) -> str:
    return numbers.moment(time, result.calendar, every=1e-4)


def outcome_section(result: BaseResult) -> Section:
    shown, values = shown_outcomes(result), summary_arrays(result)
    stops = " and ".join(
        _exact_moment(result, time) for time in resumed_at(result) if time < result.times[-1]
    )
    resumed = f" Resumed at {stops}; what was changed acts from then." * bool(stops)
    table: Block = Facts([(o.label, o.estimate(values[name])) for name, o in shown.items()])
    if result.runs > 1:
        rows = {outcome.label: _spread(outcome, values[name]) for name, outcome in shown.items()}
        table = Grid(
            pd.DataFrame.from_dict(rows, "index", columns=["Mean", "Median", "95% of runs"])
        )
    precision = chance_note(shown.values(), result.runs)
    how = Text(f"{run_description(result)}, to {ending_time(result)}.{precision}{resumed}")
    return Section(f"Outcomes by {ending_time(result)}", [table, how])


def _spread(outcome: ShownOutcome, values: np.ndarray) -> list[str]:
    found = describe(values)
    if outcome.kind is Kind.CONDITION or found["mean"] is None:
        return [outcome.estimate(values) + " of runs" * (outcome.kind is Kind.CONDITION), "", ""]
    mean, median, low, high = (found[key] or 0.0 for key in ("mean", "median", "low", "high"))
    first, *others = (outcome.format(value, high - low) for value in (mean, median, low, high))
    if share := found.get("chance"):
        first += f", in {numbers.chance(share, len(values))} of runs"
    return [first, others[0], numbers.span(*others[1:])]


def run_description(result: BaseResult) -> str:
    runs = f"{result.runs:,} run{'s' * (result.runs != 1)} of the {result.engine} engine"
    made = provenance_of(result)
    # Iterated filtering gives every run the same estimates.
    same = {name for name, x in made.constants.items() if not np.ptp(x, axis=0).any()}
    drawn = [name for name in made.drawn if result.runs == 1 or name not in same]
    if _is_random(result):
        runs += f" with seed {result.seed}"
    if not drawn:
        return runs
    names = listed(drawn, 2 * _MOST_VALUES_LISTED)
    if result.runs == 1:
        return f"{runs}, from a single draw of {names}: ask for more 'runs' to see their range"
    return f"{runs}, each with its own draw of {names}"


def _is_random(result: BaseResult) -> bool:
    is_drawn = bool(provenance_of(result).drawn or output_of(result).paths)
    return capabilities_of(result.engine).has_chance or result.runs > 1 or is_drawn


def chance_note(outcomes: Iterable[ShownOutcome], runs: int) -> str:
    """How far the chance of a condition can be trusted."""
    if runs == 1 or not any(outcome.kind is Kind.CONDITION for outcome in outcomes):
        return ""
    points = counted(float(f"{100 / runs**0.5:.1g}"), "percentage point")  # two standard errors
    return f" With that many, a chance is good to about {points}."


def _outcome_charts(result: BaseResult) -> Iterator[Block]:
    drawn = set()
    for name, outcome in shown_outcomes(result).items():
        if not (outcome.own and outcome.is_users):
            continue
        if (subject := subject_of(outcome.own)) and subject not in drawn:
            drawn.add(subject)
            if (curve := subject.curve(result, name)).is_kept:
                options = Options(lines=levels_for(subject, [result]))
                caption = f"{curve_axis(curve)}.{_bands(result)}"
                yield Chart(partial(draw_curves, [curve], options), caption, _LOW_CHART)
        known = np.isfinite(summary_arrays(result)[name]).sum()
        if outcome.kind is not Kind.CONDITION and known >= _FEWEST_IN_A_HISTOGRAM:
            draw = partial(plot_spread, outcome, result, levels_for(outcome.own, [result]))
            yield Chart(draw, f"{outcome.label}, run by run.", (style.SIZE[0], 2.2))


def _bands(result: BaseResult) -> str:
    return " Lines are medians, and bands hold 50% and 90% of runs." * (result.runs > 1)


def curve_sections(result: BaseResult) -> list[Section]:
    if not has_curves(result):
        return []
    layout = layout_of(result)
    tallest, *others = by_scale([curve_of(result, name) for name in layout.compartments], _DWARFED)
    caption = "The fullest compartments." if others else "People in each compartment."
    blocks: list[Block] = [
        Chart(partial(draw_curves, tallest, Options()), caption + _bands(result))
    ]
    for curves in others:
        names = listed([curve.name for curve in curves], _MOST_VALUES_LISTED)
        caption = f"On a scale of {'their' if curves[1:] else 'its'} own: {names}."
        blocks.append(Chart(partial(draw_curves, curves, Options()), caption, _LOW_CHART))
    infected = 0 if layout.infected is None else (layout.infected & layout.inside).sum()
    if (
        len(layout.groups) > 1
        and infected
        and (output_of(result).counts is not None or (infected == 1 and not layout.axes))
    ):
        axes = [axis for axis, labels in layout.axes.items() if len(set(labels)) > 1]
        for axis in axes or ["group"]:
            draw = partial(plot_result, result, None, axis)
            blocks.append(Chart(draw, f"The share of each {axis} that is infected."))
    return [Section("Over time", blocks)]


def setup_section(
    result: BaseResult, title: str = "Method and parameters", written: str = ""
) -> Section:
    made = provenance_of(result)
    rows: list[tuple[str, Any]] = [(n, _parameter_text(v)) for n, v in made.constants.items()]
    if inputs := made.inputs:
        rows += [
            (name, value if isinstance(value, str) else "varies: see the scenario")
            for name, value in inputs.plan.scenario.parameters.items()
            if name not in inputs.constants
        ]
    rows += [(o.label, o.own.text) for o in shown_outcomes(result).values() if o.own]
    step = f", step {result.dt:.4g}" if result.dt else ""
    facts = Facts(
        [
            ("Engine", result.engine + step),
            *[("Seed", str(result.seed))] * _is_random(result),
            *rows,
        ]
    )
    listing = Listing("The scenario", written or result.scenario_yaml)
    return Section(title, [facts, listing], folded=True)


def _parameter_text(values: np.ndarray) -> str:
    if not np.ptp(values, axis=0).any():
        values = values[:1]
    if len(values) > 1 and values.shape[1] == 1:
        low, high = np.quantile(values, (0.025, 0.975))
        return f"{numbers.estimate(values.mean(), low, high)} over runs"
    if values.size > _MOST_VALUES_LISTED or len(values) > 1:
        axis = "run and group" if len(values) > 1 else "group"
        return f"{format_number(values.min())} to {format_number(values.max())} by {axis}"
    return ", ".join(map(format_number, values[0]))
