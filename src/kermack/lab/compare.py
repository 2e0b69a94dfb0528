"""The tab Compare: alternatives or engines side by side, under the fit if there is one."""

import math
from collections.abc import Sequence
from functools import partial

from kermack import api
from kermack.comparison.alternatives import has_alternatives
from kermack.comparison.comparison import references_of
from kermack.lab import thresholds
from kermack.lab.draft import FILE
from kermack.lab.fit import FIT, as_projected, draws_of
from kermack.lab.work import (
    Answer,
    Downloads,
    Headline,
    Note,
    Request,
    alternatives_of,
    checked,
    people,
)
from kermack.objects.comparison import Comparison
from kermack.results.curves import curve_of, infected_curve
from kermack.results.result import has_curves, layout_of
from kermack.scenario.expressions import Name
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Chart, percent
from kermack.views.comparisons import comparison_sections, full_comparison_sections
from kermack.views.curves import Options
from kermack.views.labels import curve_axis
from kermack.views.numbers import figure
from kermack.views.outcome_charts import Subject, levels_for, subject_of
from kermack.views.overlays import Overlay, are_unlike, results_to_draw
from kermack.views.results import ending_time

_MOST_HEADLINES = 13  # the baseline, and each alternative that has a card


def work(request: Request, earlier: Answer | None) -> Answer | Note:
    draft, choices, fitted = request.draft, request.choices, request.fitted
    engines = choices.engines if choices.compared == "engines" else None
    if engines == ():
        return Note("Tick the engines to set side by side.")
    if not (engines or has_alternatives(draft.scenario)):
        under = "under your fit, with its uncertainty" if fitted else "with the same seed"
        return Note(
            f"Add an intervention to see what it averts. Each runs beside the baseline, {under}."
        )
    basis = draft, engines, fitted
    is_known = earlier and earlier.found[0] == basis
    found = earlier.found if earlier and is_known else (basis, _compared(request, engines))
    comparison: Comparison = found[1]
    flags = f" --engines {','.join(engines)}" if engines else ""
    return Answer(
        draft,
        _by_engine(comparison) if engines else _averted(comparison),
        lead=_main_chart(comparison, choices.curve),
        rest=partial(comparison_sections, comparison),
        downloads=Downloads(
            "comparison.csv",
            lambda: [comparison.table.reset_index()],
            lambda: full_comparison_sections(comparison, draft.scenario),
            f"kermack compare {FILE}{' --fit' * bool(fitted)}{flags} --out results",
        ),
        notes=_on_the_fit(request),
        found=found,
    )


def _compared(request: Request, engines: Sequence[str] | None) -> Comparison:
    draft, fitted = request.draft, request.fitted

    def on_engines(scenario: Scenario) -> list[Scenario]:
        runs = draws_of(fitted.fit) if fitted else None
        return [
            scenario.replace(engine=x, runs=runs or scenario.settings.runs) for x in engines or ()
        ]

    if fitted is None:
        scenario = checked(draft, on_engines if engines else alternatives_of)
        return api.compare(scenario, engines=engines)
    scenario = checked(draft, on_engines if engines else partial(as_projected, fitted.fit))
    fitted.warn_again()
    return fitted.fit.compare(engines=engines, **fitted.changes_for(scenario))


def _on_the_fit(request: Request) -> list[Note]:
    if fitted := request.fitted:
        draws = f"each of {draws_of(fitted.fit):,} runs takes its own draw of the unknowns"
        if all(math.isnan(low) for low, _ in fitted.fit.intervals.values()):
            draws = "the runs have the model’s chance, but no doubt about the unknowns"
        engine = request.draft.scenario.settings.engine or fitted.fit.engine
        other = f" It was fitted on {fitted.fit.engine}, and these runs are on {engine}."
        text = f"This uses your fit by {fitted.fit.method}: {draws}."
        return [Note(text + other * (engine != fitted.fit.engine))]
    if request.has_fitted:
        text = "This uses the sliders and not your fit, as the scenario has changed since."
        return [Note(text, "Fit again", FIT)] if request.draft.at("fit", "data") else []
    text = "This uses the sliders, as the table has not been fitted."
    return [Note(text, "Fit", FIT)] if request.draft.at("fit", "data") else []


def _main_chart(comparison: Comparison, chosen: str) -> list[Chart]:
    """Of the compartment chosen, or else what the first outcome reads, or else the infected."""
    results = {key: comparison.results[key] for key in results_to_draw(comparison)}
    layouts = [layout_of(result) for result in results.values()]
    if not all(map(has_curves, results.values())):
        return []
    names = set.intersection(*({x.name for x in layout.own_outcomes} for layout in layouts))
    shared = (outcome for outcome in layouts[0].own_outcomes if outcome.name in names)
    name, subject = next(((x.name, s) for x in shared if (s := subject_of(x))), ("", None))
    if having := {k: x for k, x in results.items() if chosen in layout_of(x).compartments}:
        subject, curves = (
            Subject(Name(chosen), None),
            {k: curve_of(x, chosen) for k, x in having.items()},
        )
    elif subject:
        curves = {key: subject.curve(result, name) for key, result in results.items()}
    elif all(layout.infected is not None for layout in layouts):
        curves = {key: infected_curve(result) for key, result in results.items()}
    else:
        return []
    if not all(curve.is_kept for curve in curves.values()):
        return []
    options = Options(lines=levels_for(subject, list(results.values())) if subject else {})
    per_head = are_unlike(comparison) and all(layout.has_people_at_risk for layout in layouts)
    overlay = Overlay.of(comparison, curves, options, per_head and not options.lines)
    bands = " Lines are medians, and bands hold 90% of runs."
    caption = f"{curve_axis(next(iter(curves.values())))}."
    return [Chart(overlay.draw, caption + bands * any(x.runs > 1 for x in results.values()))]


def _averted(comparison: Comparison) -> list[Headline]:
    first, *others = comparison.table.iloc[:_MOST_HEADLINES].to_dict("index").items()
    total = first[1]["infections"]
    if math.isnan(total):
        return []

    def outcomes(name: str) -> list[str]:
        return [f"{k}: {x}" for k, x in thresholds.own_outcomes(comparison.results[name]).items()]

    label, until = first[0][:1].upper() + first[0][1:], ending_time(comparison.results[first[0]])
    headlines = [Headline(label, people(total), f"infections by {until}", more=outcomes(first[0]))]
    references = references_of(comparison)
    for name, row in others:
        if references.get(name) != first[0]:  # other people, of whom nothing is averted
            cases = row["new_cases"] if row.get("new_cases", 0) > 0 else row["infections"]
            headlines.append(Headline(str(name), people(cases), "new cases", more=outcomes(name)))
            continue
        averted = row["infections_averted"]
        share = percent(abs(averted) / total) + " " if total else ""
        change = f"{share}{'more' if averted < 0 else 'fewer'} infections"
        if total and -averted > total:
            change = f"{figure(1 - averted / total, width=1)} times as many infections"
        ends = (row.get(f"infections_averted_{end}", math.nan) for end in ("low", "high"))
        low, high = sorted(-x if averted < 0 else x for x in ends)
        within = [f"95%: {people(low)} to {people(high)}"] if high > low else []
        verb, more = "added" if averted < 0 else "averted", within + outcomes(name)
        headlines.append(Headline(str(name), people(abs(averted)), change, unit=verb, more=more))
    return headlines


def _by_engine(comparison: Comparison) -> list[Headline]:
    return [
        Headline(
            str(name), percent(row["attack_rate"]), f"infected; mean peak {people(row['peak'])}"
        )
        for name, row in comparison.table.iterrows()
    ]
