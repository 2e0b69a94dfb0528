"""The summary sections of a scenario's theory, alone and beside a simulation."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kermack.engines.catalogue import (
    capabilities_of,
    steps_of,
)
from kermack.engines.offspring.solving import is_simulated
from kermack.results.result import BaseResult, provenance_of
from kermack.theory.analysis import BaseTheory, system_of
from kermack.theory.notes import changes_in_time
from kermack.theory.outbreaks import RunsAgainstTheory, compare_with_runs, phases_of
from kermack.views import numbers
from kermack.views.blocks import (
    Block,
    Chart,
    Facts,
    Grid,
    Maths,
    Section,
    Text,
    format_number,
    percent,
)
from kermack.views.diagram import diagram_size, plot_diagram
from kermack.views.outbreaks import plot_final_sizes, plot_phases

_MOST_ROWS = 24
_WIDEST = 240  # characters in a formula that is typeset
Row = tuple[str, str, Callable[[Any], str]]  # attribute, label and format


def _rows(theory: BaseTheory) -> Iterator[Row]:
    system, unit = system_of(theory), theory.scenario.settings.calendar.unit

    def time(value: float) -> str:
        return f"{format_number(value)} {unit}s"

    yield "infected", "Infected compartments", ", ".join
    if (error := theory.r0_standard_error) is None:
        yield "r0", "R0", format_number
    else:
        yield "r0", "R0", lambda r0: f"{r0:.2f} ± {error:.2f}, by simulation"
    if len(theory.r0_by_strain or ()) > 1:
        yield "r0_by_strain", "R0 by strain", _by_name
    if theory.r0 != theory.effective_r:
        yield "effective_r", "Effective R at time 0", format_number
    if system.on_network:
        yield "transmissibility", "Transmissibility of a link", format_number
        yield "critical_transmissibility", "Its epidemic threshold", format_number
    yield "growth_rate", "Growth rate", lambda rate: f"{format_number(rate)} a {unit}"
    yield "doubling_time", "Doubling time", time
    yield "outbreak_probability", "Chance of a large outbreak", percent
    yield "herd_immunity", "Herd-immunity threshold", percent
    yield "vaccination_coverage", "Vaccination coverage needed", percent
    yield "susceptible_threshold", "Susceptible when growth stops", format_number
    yield "attack_rate", "Attack rate", percent
    yield "overshoot", "Overshoot", percent
    if not system.on_network:
        yield "peak_prevalence", "Peak prevalence", percent
        yield "peak_time", "Peak time", time
        yield "half_infected_time", "Time until half are infected", time
        yield "endemic", "Endemic equilibrium", _counts
        yield "equilibrium_time", "Time to equilibrium", time
    if theory.endemic:
        yield "endemic_stable", "Stability", lambda stable: "stable" if stable else "unstable"
    if theory.endemic_period:
        yield "endemic_period", "Period of its oscillations", time
    if theory.mean_age_at_infection:
        yield "mean_age_at_infection", "Mean age at infection", "{:.3g} years".format


def _by_name(numbers: dict[str, float | None]) -> str:
    shown = {name: "infinite" if x is None else format_number(x) for name, x in numbers.items()}
    return ", ".join(f"{name} {number}" for name, number in shown.items())


def _counts(counts: dict[str, float]) -> str:
    return ", ".join(f"{name} {format_number(round(count, 6))}" for name, count in counts.items())


def theory_sections(theory: BaseTheory) -> list[Section]:
    facts, missing = [], defaultdict(list)
    for name, label, show in _rows(theory):
        if (value := getattr(theory, name)) is None:
            missing[theory.reasons[name]].append(label)
        else:
            facts.append((label, show(value)))
    blocks: list[Block] = [*formula_blocks(theory), *([Facts(facts)] if facts else [])]
    sections = [Section("Theory", [*blocks, *map(Text, theory.notes)]), model_section(theory)]
    if theory.elasticities:
        ranked = sorted(theory.elasticities.items(), key=lambda item: -abs(item[1]))
        meaning = Text("The percentage change in R0 when a parameter rises by one per cent.")
        sections.append(Section("Elasticities", [meaning, Facts(ranked)]))
    if 1 < len(by_group := theory.attack_rate_by_group or {}) <= _MOST_ROWS:
        shown = [(group, percent(share)) for group, share in by_group.items()]
        sections.append(Section("Attack rate by group", [Facts(shown)]))
    if missing:
        lines = [Text(f"{_listed(labels)}: {reason}.") for reason, labels in missing.items()]
        sections.append(Section("What does not apply", lines))
    return sections


def _listed(labels: list[str]) -> str:
    return ", ".join([labels[0], *(x if x == "R0" else x.lower() for x in labels[1:])])


def formula_blocks(theory: BaseTheory) -> list[Block]:
    if theory.r0_formula is not None:
        text = f"R0 = {theory.r0_formula}"
        return [Maths(f"R_0 = {theory.r0_latex}", text) if len(text) < _WIDEST else Text(text)]
    return [] if theory.r0 is None else [Text(f"No formula: {theory.reasons['r0_formula']}.")]


def diagram_block(theory: BaseTheory) -> Chart:
    caption = "The infected are orange, and those outside N dashed. 'by' marks a rate per contact."
    model = theory.scenario.model
    return Chart(partial(plot_diagram, model, theory.infected or ()), caption, diagram_size(model))


def model_section(theory: BaseTheory) -> Section:
    from kermack.theory.symbols import latex, name_as_latex

    equations, blocks = theory.equations or {}, list[Block]([diagram_block(theory)])
    names = [*equations, *theory.scenario.model.compartments, "N"]
    for name, rate in list(equations.items())[:_MOST_ROWS]:
        text = f"d{name}/dt = {rate}"
        if len(text) >= _WIDEST:
            blocks.append(Text(text[:2000]))
        else:
            blocks.append(
                Maths(rf"\frac{{d{name_as_latex(name)}}}{{dt}} = {latex(rate, names)}", text)
            )
    if len(equations) > _MOST_ROWS:
        blocks.append(Text(f"And {len(equations) - _MOST_ROWS} more equations."))
    plan = system_of(theory).plan
    if equations and plan.group_count > 1:
        blocks.append(Text("In each group; contacts(X) is one person's contacts with those in X."))
    if equations and plan.population.people:
        blocks.append(Text("These equations treat the network as well mixed."))
    return Section("The model", blocks)


def theory_beside_result(theory: BaseTheory, result: BaseResult) -> list[Section]:
    """Predicted against simulated. It costs little beside the runs, and derives no formula."""
    first = (*provenance_of(result).earlier, provenance_of(result))[0]
    inputs, well_mixed = system_of(theory).inputs, False
    if first.inputs:  # an alternative inherits a value solved for R0
        inputs = first.inputs.in_continuous_time.take(slice(1))
        well_mixed = not capabilities_of(result.engine).follows_people
    theory = BaseTheory(inputs, well_mixed=well_mixed, simulates=False)
    if theory.r0 is None and theory.growth_rate is None:
        if not (inputs.plan.solved and is_simulated(inputs.plan)):
            return []
        name = inputs.plan.solved[0]
        solved = f"{name} = {inputs.constants[name].flat[0]:.3g} was found by simulation"
        return [Section("Theory", [Text(f"{solved}, since R0 has no formula here.")])]
    outbreaks = compare_with_runs(theory, result)
    blocks: list[Block] = [Facts(_headline(theory))]
    if rows := dict(_compared(outbreaks)):
        blocks.append(Grid(pd.DataFrame.from_dict(rows, "index", columns=["Theory", "Simulated"])))
    blocks += map(Text, _caveats(theory, result, outbreaks))
    if outbreaks.curve is not None and outbreaks.major.any():
        blocks += _phase_blocks(theory, result, outbreaks.curve)
    if capabilities_of(result.engine).has_chance and result.runs >= 10 and outbreaks.sizes.any():
        draw = partial(plot_final_sizes, outbreaks.sizes, outbreaks.major, outbreaks.attack_rate)
        blocks.append(Chart(draw, "The final size of each run, with minor outbreaks apart."))
    return [Section("Theory", blocks)]


def _compared(outbreaks: RunsAgainstTheory) -> Iterator[tuple[str, tuple[str, str]]]:
    if outbreaks.chance:
        share, runs = outbreaks.major.mean(), len(outbreaks.major)
        error = f" ± {percent(np.sqrt(share * (1 - share) / runs))}" if 0 < share < 1 else ""
        yield "Runs that take off", (percent(outbreaks.chance), percent(share) + error)
    if outbreaks.attack_rate is not None:
        label = "Attack rate" + ("" if outbreaks.major.all() else ", if it takes off")
        mean = outbreaks.sizes[outbreaks.major].mean() if outbreaks.major.any() else None
        yield label, (percent(outbreaks.attack_rate), percent(mean))


def _caveats(theory: BaseTheory, result: BaseResult, outbreaks: RunsAgainstTheory) -> Iterator[str]:
    system, curve = system_of(theory), outbreaks.curve
    if provenance_of(result).earlier or changes_in_time(system):
        yield "Theory holds rates and interventions as at time 0, and the runs vary them."
    if curve is not None and outbreaks.attack_rate:
        goes_on = curve[-1] > (1.001 * curve[-2:][0] if system.is_permanent else curve.max() / 50)
        if goes_on:
            yield "The epidemic is not over when the runs end; theory gives its end."
    if steps_of(replace(system.plan.scenario.settings, engine=result.engine)):
        yield "Theory is in continuous time, from which the runs' steps depart."
    if system.on_network:
        yield "Theory takes links to join people at random, given their degrees."
    if system.plan.measures:
        yield "Theory leaves out what is done to individuals, such as testing."


def _headline(theory: BaseTheory) -> list[tuple[str, Any]]:
    wanted = ("r0", "effective_r", "growth_rate", "doubling_time", "herd_immunity")
    found = []
    for name, label, show in _rows(theory):
        if name in wanted and (value := getattr(theory, name)) is not None:
            found.append((label, show(value)))
        if name == wanted[-1]:  # the later rows would solve the equations
            break
    return found


def _phase_blocks(theory: BaseTheory, result: BaseResult, curve: np.ndarray) -> Iterator[Block]:
    phases, rate = phases_of(result.times, curve), theory.growth_rate
    if phases is None or rate is None:
        return
    moment = partial(numbers.moment, calendar=result.calendar, every=result.times[1])
    later = "stays above half of its peak"
    if phases.decline_begins is not None:
        later = f"is near its peak until {moment(phases.decline_begins)}, and then declines"
    yield Text(f"The epidemic grows until {moment(phases.growth_ends)}, and {later}.")
    draw = partial(plot_phases, result.times, result.calendar, curve, phases, rate)
    yield Chart(draw, "The number infected in its three phases, with the predicted early growth.")
