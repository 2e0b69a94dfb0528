"""The summary sections of a comparison: the answer, then the curves, then the method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from kermack.comparison.comparison import (
    BaseComparison,
    ending_notes,
    fit_notes,
    has_mixed_engines,
    is_of_engines,
    paired_change,
    references_of,
)
from kermack.errors import ScenarioError
from kermack.reproduction.conditions import NotDefined, disease_free
from kermack.reproduction.for_r0 import r0_under
from kermack.results.curves import Curve, infected_curve
from kermack.results.result import (
    BaseResult,
    has_curves,
    layout_of,
    provenance_of,
    summary_arrays,
)
from kermack.scenario.export import export_yaml
from kermack.scenario.scenario import Scenario
from kermack.views import numbers
from kermack.views.blocks import Block, Chart, Grid, Section, Text
from kermack.views.by_group import group_sections
from kermack.views.contacts import contact_sections
from kermack.views.curves import Options
from kermack.views.labels import Kind, ShownOutcome, curve_axis, gain_heading, shown_outcomes
from kermack.views.outcome_charts import levels_for, plot_by_alternative, rows_size, subject_of
from kermack.views.overlays import Overlay, are_unlike, results_to_draw, shown_names
from kermack.views.partnerships import partnership_sections
from kermack.views.results import chance_note, ending_time, run_description, setup_section
from kermack.views.sweeps import plot_sweep

_MOST_ROWS = 200  # as many as a table shows
_COLUMNS_A_TABLE = 4
_MOST_R0S = 40  # results
_RUNS_FOR_R0 = 200


def comparison_sections(comparison: BaseComparison) -> list[Section]:
    results, names = comparison.results, shown_names(comparison)
    first = next(iter(results.values()))
    shown: dict[str, ShownOutcome] = {}
    for name in results_to_draw(comparison):
        for key, outcome in shown_outcomes(results[name]).items():
            if key not in shown or (key == "attack_rate" and outcome.kind is Kind.NUMBER):
                shown[key] = outcome
    own = [outcome for outcome in shown.values() if outcome.is_users]
    usual = [outcome for outcome in shown.values() if not outcome.is_users]
    usual.sort(key=lambda outcome: outcome.name != "infections" and outcome.own is None)
    is_one_end = len({ending_time(result) for result in _rows(comparison).values()}) == 1
    by = f" by {ending_time(first)}" if is_one_end else " by the end of each run"
    blocks: list[Block] = [
        *map(Text, fit_notes(comparison)),
        *_tables(comparison, own or usual, by),
    ]
    blocks += [*map(Text, ending_notes(comparison)), Text(_how_it_ran(comparison, own))]
    sections = [Section(f"Outcomes{by}", blocks)]
    if own:
        sections.append(Section("Each outcome", list(_outcome_charts(comparison, own))))
        sections += [Section("The epidemic", _tables(comparison, usual, by))] * bool(usual)
    if all(map(has_curves, results.values())) and "peak" in shown:
        sections.append(Section("Over time", list(_epidemic_charts(comparison))))
    drawn = {names[key]: results[key] for key in results_to_draw(comparison)}
    sections += group_sections(drawn, usual)
    if comparison.sweep:
        swept = [o.name for o in own] or [name for name in ("infections", "peak") if name in shown]
        charts = [Chart(partial(plot_sweep, comparison, name)) for name in swept]
        sections.insert(1, Section("Sweep", charts))
    if any(result.measures is not None for result in results.values()):
        from kermack.views.tallies import compared_tally_sections

        sections += compared_tally_sections({names[k]: result for k, result in results.items()})
    return sections + partnership_sections(drawn)


def full_comparison_sections(comparison: BaseComparison, scenario: Scenario) -> list[Section]:
    """Everything that the command line and the report say of a comparison."""
    names, references = shown_names(comparison), references_of(comparison)
    name, first = next(iter(comparison.results.items()))
    plans = {
        names[key]: inputs.plan
        for key in results_to_draw(comparison)
        if key not in references and (inputs := provenance_of(comparison.results[key]).inputs)
    }
    written = export_yaml(scenario.replace(seed=first.seed).root, strict=False)
    return [
        *comparison_sections(comparison),
        *contact_sections(plans),
        setup_section(first, f"Method, and the parameters of {names[name]}", written),
    ]


def _rows(comparison: BaseComparison) -> dict[str, BaseResult]:
    return dict(
        zip(list(comparison.results)[:_MOST_ROWS], comparison.results.values(), strict=False)
    )


def _how_it_ran(comparison: BaseComparison, own: Sequence[ShownOutcome]) -> str:
    results = list(comparison.results.values())
    is_random = any(result.runs > 1 for result in results)
    how = "Figures are means over runs, and brackets hold 95% of runs. " * is_random
    if len({(result.engine, result.runs) for result in results}) == 1:
        return f"{how}Each row is {run_description(results[0])}.{chance_note(own, results[0].runs)}"
    if has_mixed_engines(comparison):
        how += "The rows ran on different engines, which adds to their differences. "
    elif not is_of_engines(comparison):
        how += f"The engine is {results[0].engine}. "
    return (how + f"The seed is {results[0].seed}." * is_random).strip()


def _tables(comparison: BaseComparison, outcomes: Sequence[ShownOutcome], by: str) -> list[Block]:
    """The outcomes of each result, and then its gain over the first with the same people."""
    rows, names = _rows(comparison), shown_names(comparison)
    columns = {
        outcome.label: [_cell(outcome, result) for result in rows.values()] for outcome in outcomes
    }
    if are_unlike(comparison):
        columns = _as_rates(columns, outcomes, list(rows.values()))
    left_out = len(comparison.results) - len(rows)
    blocks = list(_grids(columns, [names[key] for key in rows], left_out))
    references, gains = references_of(comparison), [o for o in outcomes if o.name != "attack_rate"]
    is_averted = not (is_of_engines(comparison) or has_mixed_engines(comparison))
    for first in dict.fromkeys(references[key] for key in rows if key in references):
        others = [key for key in rows if references.get(key) == first]
        columns = {}
        for outcome in gains:
            changes = [_gain(outcome, rows[key], rows[first]) for key in others]
            # Where all go the other way, say so: not "people protected averted: -6,200".
            totals = np.array([np.nansum(each) for each in changes])
            is_turned = bool((totals <= 0).all() and totals.any())
            cells = [_gain_text(outcome, -each if is_turned else each) for each in changes]
            columns[gain_heading(outcome, is_averted, is_turned)] = cells
        is_paired = any(rows[key].runs > 1 for key in others)
        blocks.append(Text(f"Against {names[first]}{', run for run' * is_paired},{by}:"))
        blocks += _grids(columns, [names[key] for key in others], left_out)
    if are_unlike(comparison):
        blocks.append(Text("The populations differ, so compare their rates and not their counts."))
    return blocks


def _grids(columns: Mapping[str, list[str]], index: list[str], left_out: int) -> Iterator[Block]:
    filled = [name for name, cells in columns.items() if set(cells) != {numbers.MISSING}]
    has_ranges = any("(" in cell for cells in columns.values() for cell in cells)
    tables = -(-len(filled) // (_COLUMNS_A_TABLE + 2 * (not has_ranges)))
    for some in np.array_split(filled, tables) if filled else ():
        frame = pd.DataFrame({str(name): columns[name] for name in some}, index)
        yield Grid(frame, stacks_ranges=True, left_out=left_out)


def _cell(outcome: ShownOutcome, result: BaseResult) -> str:
    if not (shown := shown_outcomes(result).get(outcome.name)):
        return numbers.MISSING
    return replace(shown, kind=outcome.kind).estimate(summary_arrays(result)[shown.name])


def _as_rates(
    columns: dict[str, list[str]], outcomes: Sequence[ShownOutcome], results: list[BaseResult]
) -> dict[str, list[str]]:
    """Between different populations: their sizes, R0, and counts as shares of the people."""
    sizes = [sum(layout_of(result).people) for result in results]
    rates = {"People": [numbers.people(size) for size in sizes]}
    if not any(outcome.is_users for outcome in outcomes) and len(results) <= _MOST_R0S:
        rates["R0"] = list(map(_r0, results))
    is_at_risk = all(layout_of(result).has_people_at_risk for result in results) and all(sizes)
    for outcome in outcomes:
        if outcome.kind is not Kind.PEOPLE or not is_at_risk:
            rates[outcome.label] = columns[outcome.label]
        elif outcome.name != "infections":  # the attack rate stands for it
            rates[f"{outcome.label} per 100,000"] = [
                outcome.estimate(summary_arrays(result)[outcome.name] * 1e5 / size)
                if outcome.name in summary_arrays(result)
                else numbers.MISSING
                for result, size in zip(results, sizes, strict=True)
            ]
    return rates


def _r0(result: BaseResult) -> str:
    try:
        inputs = provenance_of(result).bound().take(slice(_RUNS_FOR_R0)).in_continuous_time
        with np.errstate(all="ignore"):
            values = r0_under(disease_free(inputs, interventions=True))
    except (NotDefined, ScenarioError):
        return numbers.MISSING
    if not (np.isfinite(values) & (values > 0)).all():
        return numbers.MISSING
    return numbers.estimate(*np.round([values.mean(), *np.quantile(values, (0.025, 0.975))], 2))


def _gain(outcome: ShownOutcome, result: BaseResult, first: BaseResult) -> np.ndarray:
    """By run: how much lower it is, or for a time how much later. NaN where that is not known."""
    for each in (first, result):
        shown = shown_outcomes(each).get(outcome.name)
        if not shown or shown.is_yet_to_come(summary_arrays(each)[outcome.name]):
            return np.array([np.nan])
    fall = paired_change(*(summary_arrays(each)[outcome.name] for each in (first, result)))
    return -fall if outcome.kind is Kind.MOMENT else fall


def _gain_text(outcome: ShownOutcome, gain: np.ndarray) -> str:
    if np.isnan(gain).all():
        return numbers.MISSING
    if outcome.kind is Kind.CONDITION:
        return numbers.MISSING if len(gain) == 1 else f"{round(100 * gain.mean())} points"
    if outcome.kind is Kind.MOMENT:
        return replace(outcome, kind=Kind.DURATION).estimate(gain)
    # A difference of shares is in percentage points; "%" would read as a relative change.
    return outcome.estimate(gain).replace("%", " points", 1).replace("%", "")


def _outcome_charts(comparison: BaseComparison, outcomes: list[ShownOutcome]) -> Iterator[Block]:
    names, drawn = shown_names(comparison), set()
    results = {key: comparison.results[key] for key in results_to_draw(comparison)}
    for outcome in outcomes:
        assert outcome.own
        if (subject := subject_of(outcome.own)) and subject not in drawn:
            drawn.add(subject)
            curves = {key: subject.curve(result, outcome.name) for key, result in results.items()}
            if all(curve.is_kept for curve in curves.values()):
                options = Options(lines=levels_for(subject, list(results.values())))
                caption = f"{curve_axis(next(iter(curves.values())))}.{_bands(curves)}"
                yield Overlay.of(comparison, curves, options).block(caption)
        is_random = any(result.runs > 1 for result in results.values())
        if outcome.kind is Kind.CONDITION and not is_random:
            continue
        by_name = {names[key]: result for key, result in results.items()}
        levels = levels_for(outcome.own, list(results.values()))
        has_ranges = is_random and outcome.kind is not Kind.CONDITION
        caption = f"{outcome.label}: the mean, and the range of 95% of runs." * has_ranges
        draw = partial(plot_by_alternative, outcome, by_name, levels)
        yield Chart(draw, caption, rows_size(len(results)))


def _epidemic_charts(comparison: BaseComparison) -> Iterator[Block]:
    results = {key: comparison.results[key] for key in results_to_draw(comparison)}
    layouts = [layout_of(result) for result in results.values()]
    as_shares = are_unlike(comparison) and all(layout.has_people_at_risk for layout in layouts)
    infecting = {
        key: result
        for key, result in results.items()
        if any(record.infects for record in layout_of(result).records)
    }
    for so_far, some in ((False, results), (True, infecting)):
        if curves := {key: infected_curve(result, so_far) for key, result in some.items()}:
            overlay = Overlay.of(comparison, curves, Options(), as_shares)
            yield overlay.block(f"{curve_axis(next(iter(curves.values())))}.{_bands(curves)}")


def _bands(curves: Mapping[str, Curve]) -> str:
    is_random = any(curve.result.runs > 1 for curve in curves.values())
    return " Lines are medians, and bands hold 90% of runs." * is_random
