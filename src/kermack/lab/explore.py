"""The tab Explore: the runs, the deterministic curve and the theory, together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from kermack import api
from kermack.engines.catalogue import MEAN_FIELD, capabilities_of, settings_of, steps_of
from kermack.engines.step_bias import WORTH_A_WARNING
from kermack.errors import ScenarioError
from kermack.lab import thresholds
from kermack.lab.curves import main_chart
from kermack.lab.draft import FILE, Draft
from kermack.lab.fit import estimate_changes
from kermack.lab.jobs import collecting_warnings
from kermack.lab.work import Answer, Downloads, Headline, Note, Request, checked, people
from kermack.objects.result import Result
from kermack.objects.theory import Theory
from kermack.plan.build import build_plan
from kermack.reproduction.conditions import NotDefined, disease_free
from kermack.reproduction.for_r0 import bind_solved, r0_under
from kermack.results.result import has_curves, outcome_arrays, provenance_of
from kermack.results.tables import trajectory_chunks
from kermack.scenario.model import Model
from kermack.views import numbers
from kermack.views.blocks import Chart, Section, percent
from kermack.views.results import ending_time, full_sections, result_sections
from kermack.views.theory import theory_beside_result, theory_sections
from kermack.views.transmission import transmission_sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_FORMULA = 60  # characters, in a headline
_SHORTER = 20  # times, for a step that moves R0


def work(request: Request, earlier: Answer | None) -> Answer:
    draft = request.draft
    basis = draft, request.choices.counts_r0
    answer = earlier if earlier and earlier.found[0] == basis else _simulated(*basis)
    _, result, twin, notes = answer.found
    lead = [main_chart(result, twin, request.choices.curve)] if has_curves(result) else []
    return replace(answer, lead=lead, notes=[*notes, *_on_the_fit(request)])


def _simulated(draft: Draft, counts_r0: bool) -> Answer:
    scenario = checked(draft)
    result = api.simulate(scenario)
    # To count R0 in simulated outbreaks may take far longer than the runs.
    theory = Theory(bind_solved(build_plan(scenario)), simulates=counts_r0)
    in_steps = _r0_in_steps(result, theory)
    notes = _on_steps(result) if in_steps else []
    can_count = capabilities_of(result.engine).follows_people and not counts_r0
    if can_count and theory.r0 is None and any(each.by for each in scenario.model.transitions):
        count = {"action": "choose", "name": "counts_r0", "value": True}
        notes = [Note("R₀ has no formula here.", "Count it in simulated outbreaks", count)]
    return Answer(
        draft,
        _headlines(result, theory, in_steps),
        rest=cache(partial(_rest, result, theory)),
        downloads=Downloads(
            "trajectories.csv",
            partial(trajectory_chunks, result),
            partial(full_sections, result),
            f"kermack run {FILE} --out results",
        ),
        found=((draft, counts_r0), result, _deterministic_twin(result), notes),
    )


def _deterministic_twin(result: Result) -> Result | None:
    """The same scenario on `ode`, unless that is the engine or cannot honour it."""
    if capabilities_of(result.engine).is_mean_field:
        return None
    unused = dict.fromkeys(("dt", "probability", "acts", "events", "keep"))
    try:
        with collecting_warnings([]):  # the caption says what it is
            return api.simulate(result.scenario, simulation=unused | {"engine": MEAN_FIELD})
    except ScenarioError:
        return None


def _r0_in_steps(result: Result, theory: Theory) -> float | None:
    """R0 as the engine runs the model, where its steps take that far from the theory's."""
    inputs = provenance_of(result).inputs
    if inputs is None or len(inputs) > 1 or not (steps := steps_of(settings_of(inputs.plan))):
        return None
    try:
        with np.errstate(all="ignore"):
            found = float(r0_under(disease_free(inputs, interventions=True), steps)[0])
    except (NotDefined, ScenarioError):
        return None
    return found if theory.r0 and abs(found / theory.r0 - 1) > WORTH_A_WARNING else None


def _on_steps(result: Result) -> list[Note]:
    step = numbers.duration(result.dt or 1, result.calendar, every=1e-4)
    text = (
        f"The engine {result.engine} moves in steps of {step}, which changes how long a case is "
        "infectious. So the runs have another R₀ than the equations."
    )
    if capabilities_of(result.engine).personal:  # its measures need whole days
        return [Note(text)]
    shorter = {"action": "set", "path": ["simulation", "dt"], "value": (result.dt or 1) / _SHORTER}
    return [Note(text, "Use a short step", shorter)]


def _on_the_fit(request: Request) -> list[Note]:
    if request.fitted is None:
        return []
    values = request.draft.scenario.parameters
    if all(values.get(str(path[1])) == x for path, x in estimate_changes(request).items()):
        return [Note("The sliders are at your fit’s estimates. Compare has its uncertainty too.")]
    return [
        Note(
            "This follows the sliders, and not your fit.", "Use the estimates", {"action": "adopt"}
        )
    ]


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
    outcomes, *curves = result_sections(result)
    sections = [Section(model.title, blocks), facts, outcomes, *others]
    # The first of each is on screen already: the main chart, and the theory's facts.
    sections += _but_first(theory_beside_result(theory, result), "Theory beside the runs")
    sections += _but_first(curves, "More curves")
    if result.measures is not None:
        from kermack.views.tallies import tally_sections

        sections += tally_sections(result)
    return sections + transmission_sections(result)


def _but_first(sections: list[Section], title: str) -> list[Section]:
    return [Section(title, section.blocks[1:]) for section in sections if section.blocks[1:]]


def _headlines(result: Result, theory: Theory, in_steps: float | None) -> list[Headline]:
    headlines, outcomes = [], outcome_arrays(result)
    if in_steps is not None:
        note = f"in these steps; {theory.r0:,.2f} in continuous time"
        headlines.append(Headline("R₀", f"{in_steps:,.2f}", note))
    elif theory.r0 is not None:
        formula = str(theory.r0_formula or "")
        shown = "new cases from a case", ""
        if (error := theory.r0_standard_error) is not None:
            shown = f"± {error:.2f}, by simulation", ""
        if 0 < len(formula) <= _LONGEST_FORMULA:
            shown = formula, "= " + str(theory.r0_latex).replace(r"\frac", r"\dfrac", 1)
        headlines.append(Headline("R₀", f"{theory.r0:,.2f}", *shown))
    if not np.isnan(outcomes["peak"]).any():
        rate, peak, when = (np.median(outcomes[k]) for k in ("attack_rate", "peak", "peak_time"))
        typical = "median, " * (result.runs > 1)
        span = f"{typical}by {ending_time(result)}"
        if rate <= 1 and any(transition.by for transition in result.scenario.model.transitions):
            headlines.append(Headline("Attack rate", percent(rate), span))
        elif outcomes["infections"].any():
            infections = people(np.median(outcomes["infections"]))
            headlines.append(Headline("Infections", infections, span))
        day = numbers.moment(float(when), result.calendar, result.scenario.settings.every)
        headlines.append(Headline("Peak infected", people(peak), f"{typical}on {day}"))
    if theory.herd_immunity is not None and in_steps is None:
        note = "immune stops growth" if theory.herd_immunity else "as cases do not grow"
        headlines.append(Headline("Herd immunity", percent(theory.herd_immunity), note))
    note = f"over {result.runs:,} runs" if result.runs > 1 else "in the one run"
    return headlines + [Headline(k, x, note) for k, x in thresholds.own_outcomes(result).items()]
