"""The summary sections of a result."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kermack.engines.catalogue import (
    capabilities_of,
)
from kermack.plan.plan import Plan
from kermack.results.result import (
    BaseResult,
    describe,
    has_curves,
    layout_of,
    outcome_arrays,
    output_of,
    provenance_of,
    resumed_at,
)
from kermack.scenario.calendar import Calendar
from kermack.views.blocks import (
    Block,
    Chart,
    Facts,
    Grid,
    Listing,
    Section,
    Text,
    format_number,
    percent,
)
from kermack.views.contacts import plot_matrix
from kermack.views.curves import plot_result

_DWARFED = 0.15  # infected curves below this share of the tallest get a chart of their own
_MOST_VALUES_LISTED = 6


def result_sections(result: BaseResult) -> list[Section]:
    """The short account that Jupyter shows."""
    return [outcome_section(result), *curve_sections(result)]


def full_sections(result: BaseResult) -> list[Section]:
    """Everything that the command line and the report say of a result."""
    sections = result_sections(result)
    if result.measures is not None:
        from kermack.views.tallies import tally_sections

        sections += tally_sections(result)
    if result.events is not None:
        from kermack.views.transmission import transmission_sections

        sections += transmission_sections(result)
    if inputs := provenance_of(result).inputs:
        from kermack.theory.analysis import BaseTheory
        from kermack.views.theory import theory_beside_result

        if len(inputs) == 1 and inputs.plan.infected is not None and inputs.plan.infected.any():
            sections += theory_beside_result(BaseTheory(inputs), result)
        sections += contact_sections(inputs.plan)
    return [*sections, setup_section(result)]


def outcome_labels(calendar: Calendar) -> dict[str, str]:
    return {
        "infections": "Infections",
        "attack_rate": "Attack rate",
        "peak": "Peak infected",
        "peak_time": f"Peak time ({calendar.unit}s)",
    }


def outcome_section(result: BaseResult) -> Section:
    rows = {}
    for name, label in outcome_labels(result.calendar).items():
        show, values = (
            percent if name == "attack_rate" else format_number,
            describe(outcome_arrays(result)[name]),
        )
        rows[label] = [
            show(values["mean"]),
            show(values["median"]),
            f"{show(values['low'])} to {show(values['high'])}",
        ]
    unit, stops = result.calendar.unit, " and ".join(f"{time:g}" for time in resumed_at(result))
    resumed = f" Resumed at {unit} {stops}; what was changed acts from then." * bool(stops)
    heading = Text(f"{run_description(result)}, to {unit} {result.times[-1]:g}.{resumed}")
    if result.runs == 1:
        return Section(
            "Outcomes", [heading, Facts([(label, row[0]) for label, row in rows.items()])]
        )
    table = pd.DataFrame.from_dict(rows, "index", columns=["Mean", "Median", "95% of runs"])
    return Section("Outcomes", [heading, Grid(table)])


def run_description(result: BaseResult) -> str:
    runs = f"{result.runs:,} run{'s' * (result.runs != 1)} of the {result.engine} engine"
    return f"{runs} with seed {result.seed}" if capabilities_of(result.engine).has_chance else runs


def curve_sections(result: BaseResult) -> list[Section]:
    if not has_curves(result):
        return []
    layout = layout_of(result)
    bands = " Lines are medians; bands hold 50% and 90% of runs." if result.runs > 1 else ""
    blocks: list[Block] = [
        Chart(partial(plot_result, result, None, False), "People in each compartment." + bands)
    ]
    infected = (
        [] if layout.infected is None else np.array(layout.compartments)[layout.infected].tolist()
    )
    if infected and 0 < np.median(outcome_arrays(result)["peak"]) < _DWARFED * _size(result):
        blocks.append(
            Chart(partial(plot_result, result, infected, False), "The infected compartments alone.")
        )
    if (
        len(layout.groups) > 1
        and infected
        and (output_of(result).counts is not None or len(infected) == 1)
    ):
        blocks.append(
            Chart(
                partial(plot_result, result, None, True),
                "The share of each group that is infected.",
            )
        )
    return [Section("Over time", blocks)]


def _size(result: BaseResult) -> float:
    output = output_of(result)
    return float(
        (output.quantiles["counts"] if output.counts is None else output.counts)[0, 0].sum()
    )


def contact_sections(plan: Plan) -> list[Section]:
    population = plan.population
    if len(population.strata) == 1 or population.people:
        return []
    matrix = np.sum(list(population.layers.values()), axis=0)
    draw = partial(plot_matrix, matrix, population.strata, plan.scenario.settings.calendar.unit)
    caption = "Who meets whom, over all layers and before interventions."
    return [Section("Contacts", [Chart(draw, caption, size=(5.6, 4.4))])]


def setup_section(result: BaseResult, title: str = "Parameters", written: str = "") -> Section:
    rows: list[tuple[str, Any]] = [
        (name, _parameter_text(values)) for name, values in provenance_of(result).constants.items()
    ]
    if inputs := provenance_of(result).inputs:
        rows += [
            (name, value if isinstance(value, str) else "varies: see the scenario")
            for name, value in inputs.plan.scenario.parameters.items()
            if name not in inputs.constants
        ]
    step = f", step {result.dt:.4g}" if result.dt else ""
    facts = Facts([*rows, ("Engine", result.engine + step), ("Seed", str(result.seed))])
    return Section(title, [facts, Listing("The scenario", written or result.scenario_yaml)])


def _parameter_text(values: np.ndarray) -> str:
    if len(values) > 1 or values.size > _MOST_VALUES_LISTED:
        axis = "run" if len(values) > 1 else "group"
        return f"{format_number(values.min())} to {format_number(values.max())} by {axis}"
    return ", ".join(map(format_number, values[0]))
