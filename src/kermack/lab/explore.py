"""The tab Explore: the runs, the deterministic curve and the theory, together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from kermack import api
from kermack.lab.charts import deterministic_twin, draw_twin, twin_caption
from kermack.lab.draft import FILE, Draft
from kermack.lab.work import Answer, Headline, PageChoices, checked, people
from kermack.objects.result import Result
from kermack.objects.theory import Theory
from kermack.results.result import (
    curve_quantiles,
    has_curves,
    layout_of,
    outcome_arrays,
    output_of,
)
from kermack.results.tables import trajectory_chunks
from kermack.scenario.model import Model
from kermack.views.blocks import Chart, Section, percent
from kermack.views.results import curve_sections, full_sections, outcome_section
from kermack.views.theory import theory_beside_result, theory_sections
from kermack.views.transmission import transmission_sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SINGLE_RUNS = 10
_DWARFED = 0.1
_LONGEST_FORMULA = 60  # characters, in a headline


def work(draft: Draft, choices: PageChoices, earlier: Answer | None) -> Answer:
    answer = earlier if earlier and earlier.draft == draft else _simulated(draft)
    result, twin = answer.found
    if not has_curves(result):
        return answer
    return replace(answer, lead=[Section("", [_main_chart(result, twin, choices)])])


def _simulated(draft: Draft) -> Answer:
    scenario = checked(draft)
    result, theory = api.simulate(scenario), api.analyze(scenario)
    return Answer(
        draft,
        _headlines(result, theory),
        rest=cache(partial(_rest, result, theory)),
        report=partial(full_sections, result),
        command=f"kermack run {FILE}",
        table_name="trajectories.csv",
        table=partial(trajectory_chunks, result),
        found=(result, deterministic_twin(result)),
    )


@dataclass(frozen=True)
class _DiagramDrawer:
    """Draws the flow diagram. Equal for equal models, so a slider does not redraw it."""

    model: Model
    infected: object
    draw: "Callable[[Axes], object]" = field(compare=False)

    def __call__(self, ax: "Axes") -> object:
        return self.draw(ax)


def _rest(result: Result, theory: Theory) -> list[Section]:
    """The sections below the main chart, the quickest to draw first."""
    facts, model, *others = theory_sections(theory)
    blocks = [
        replace(block, draw=_DiagramDrawer(result.scenario.model, theory.infected, block.draw))
        if isinstance(block, Chart)
        else block
        for block in model.blocks
    ]
    sections = [Section(model.title, blocks), facts, outcome_section(result), *others]
    # The first of each is on screen already: the main chart, and the theory's facts.
    sections += _but_first(theory_beside_result(theory, result), "Theory beside the runs")
    sections += _but_first(curve_sections(result), "More curves")
    if result.measures is not None:
        from kermack.views.tallies import tally_sections

        sections += tally_sections(result)
    return sections + transmission_sections(result)


def _but_first(sections: list[Section], title: str) -> list[Section]:
    return [Section(title, section.blocks[1:]) for section in sections if section.blocks[1:]]


def _headlines(result: Result, theory: Theory) -> list[Headline]:
    headlines, outcomes = [], outcome_arrays(result)
    if theory.r0 is not None:
        formula = str(theory.r0_formula or "")
        shown = "new cases from a case", ""
        if (error := theory.r0_standard_error) is not None:
            shown = f"± {error:.2f}, by simulation", ""
        if 0 < len(formula) <= _LONGEST_FORMULA:
            shown = formula, "= " + str(theory.r0_latex).replace(r"\frac", r"\dfrac", 1)
        headlines.append(Headline("R₀", f"{theory.r0:,.2f}", *shown))
    if not np.isnan(outcomes["peak"]).any():
        rate, peak, when = (np.median(outcomes[k]) for k in ("attack_rate", "peak", "peak_time"))
        unit, typical = result.calendar.unit, "median, " * (result.runs > 1)
        span = f"{typical}by {unit} {result.times[-1]:g}"
        if rate <= 1 and any(transition.by for transition in result.scenario.model.transitions):
            headlines.append(Headline("Attack rate", percent(rate), span))
        else:
            infections = people(np.median(outcomes["infections"]))
            headlines.append(Headline("Infections", infections, span))
        headlines.append(Headline("Peak infected", people(peak), f"{typical}on {unit} {when:g}"))
    if theory.herd_immunity is not None:
        note = "immune stops growth" if theory.herd_immunity else "as cases do not grow"
        headlines.append(Headline("Herd immunity", percent(theory.herd_immunity), note))
    return headlines


def _main_chart(result: Result, twin: Result | None, choices: PageChoices) -> Chart:
    known = layout_of(result).compartments
    names = [choices.curve] if choices.curve in known else list(known)
    caption = ""
    if len(names) > 1 and _first_dwarfs_the_rest(result):
        caption = f"{names.pop(0)} is left out, as it dwarfs the rest."
    if result.runs > 1:
        caption += f" Thick lines are medians of {result.runs:,} runs; bands hold 50% and 90%."
        caption += " Thin lines are single runs." * (output_of(result).counts is not None)
    caption += twin_caption(twin)
    return Chart(partial(_draw, result, twin, names), caption.strip(), choices.chart_size)


def _first_dwarfs_the_rest(result: Result) -> bool:
    tallest = curve_quantiles(result, "totals").max(axis=(0, 1))
    return bool(0 < tallest[1:].max() < _DWARFED * tallest[0])


def _draw(result: Result, twin: Result | None, names: list[str], ax: "Axes") -> None:
    result.plot(names, runs=0 if output_of(result).counts is None else _SINGLE_RUNS, ax=ax)
    draw_twin(twin, names, ax)
