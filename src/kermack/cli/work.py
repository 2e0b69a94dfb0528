"""run, analyze, fit, compare and sensitivity."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kermack import api
from kermack.atomic import write_together
from kermack.cli import outputs
from kermack.cli.compiling import compiling_for
from kermack.cli.options import parse_value, split_setting
from kermack.cli.session import Session
from kermack.cli.terminal import as_json, print_sections
from kermack.comparison.alternatives import has_alternatives
from kermack.comparison.comparison import UNFITTED, fit_notes
from kermack.results.tables import trajectory_chunks
from kermack.scenario.paths import with_values
from kermack.scenario.scenario import Scenario, open_scenario
from kermack.scenario.settings import SIMULATION_KEYS
from kermack.views.blocks import Section, Text


def run(session: Session, source: str, json: bool, out: Path | None = None, **options: Any) -> None:
    from kermack.views.results import full_sections

    scenario = load(source, options, out)
    result = api.simulate(scenario, **options)
    files = {"trajectories.csv": outputs.table(trajectory_chunks(result)), "result.nc": result.save}
    if result.events is not None:
        files["events.csv"] = outputs.table([result.events])
    if result.measures is not None:
        files["measures.csv"] = outputs.table([result.measures.to_dataframe().reset_index()])
    sections = _noting_a_fit(scenario, partial(full_sections, result))
    deliver(session, scenario, result.summary(), sections, files, json, out)


def analyze(
    session: Session, source: str, json: bool, out: Path | None = None, **options: Any
) -> None:
    from kermack.views.theory import theory_sections

    scenario = load(source, options, out)
    theory = api.analyze(scenario)
    deliver(session, scenario, theory.summary(), lambda: theory_sections(theory), {}, json, out)


def fit(session: Session, source: str, json: bool, out: Path | None = None, **options: Any) -> None:
    from kermack.inference.methods import METHODS
    from kermack.views.fitted_runs import fit_table, full_fit_sections

    runs = options.get("runs")
    scenario, scheduler = load(source, options, out), options.get("scheduler")
    resumable = out / "checkpoint.nc" if out and "checkpoint" not in options else None
    session.stack.enter_context(compiling_for(scenario))
    fitted = api.fit(scenario, **({"checkpoint": resumable} if resumable else {}) | options)
    files = {
        "result.nc": fitted.save,
        "trajectories.csv": outputs.table([fit_table(fitted)]),
    }
    summary, comparison = fitted.summary(), None
    is_sampled = METHODS[fitted.method].is_sampled
    if not is_sampled:
        result = api.simulate(fitted.scenario, scheduler=scheduler)
    else:
        result = fitted.project(runs=runs, scheduler=scheduler)
    files["simulation.nc"], summary["simulation"] = result.save, result.summary()
    if has_alternatives(scenario):
        comparison = fitted.compare(runs=runs, scheduler=scheduler)
        files["comparison.csv"] = outputs.table([comparison.table.reset_index()])
        summary["comparison"] = comparison.summary()
    deliver(
        session,
        scenario,
        summary,
        lambda: full_fit_sections(fitted, result, comparison),
        files,
        json,
        out,
    )
    if resumable and is_sampled:
        resumable.unlink(missing_ok=True)


def compare(
    session: Session, source: str, json: bool, out: Path | None = None, **options: Any
) -> None:
    from kermack.views.comparisons import full_comparison_sections

    scenario, subject = _scenario_or_fit(source, options, out)
    with compiling_for(scenario, options.get("engines", "")):
        comparison = api.compare(subject, **options)
    if json:
        for note in fit_notes(comparison):
            session.say(note)
    files = {
        "comparison.csv": outputs.table([comparison.table.reset_index()]),
        "trajectories.csv": outputs.table(outputs.comparison_chunks(comparison)),
        "result.nc": comparison.save,
    }
    deliver(
        session,
        scenario,
        comparison.summary(),
        lambda: full_comparison_sections(comparison, scenario),
        files,
        json,
        out,
    )


def sensitivity(
    session: Session, source: str, json: bool, out: Path | None = None, **options: Any
) -> None:
    from kermack.views.sensitivity import sensitivity_sections

    points = {"runs": options.pop("runs")} if "runs" in options else {}
    scenario, subject = _scenario_or_fit(source, options, out)
    found = api.sensitivity(subject, **points, **options)
    files = {"sensitivity.csv": outputs.table([found.table.reset_index()])}
    sections = partial(sensitivity_sections, found)
    deliver(session, scenario, found.summary(), _noting_a_fit(subject, sections), files, json, out)


def _noting_a_fit(
    subject: Any, make_sections: Callable[[], Sequence[Section]]
) -> Callable[[], Sequence[Section]]:
    """The sections, which begin by saying so if a `fit` section was left unused."""

    def sections() -> list[Section]:
        first, *rest = make_sections()
        is_unfitted = isinstance(subject, Scenario) and subject.section("fit").value is not None
        note = [Text(f"{UNFITTED} To fit them, use kermack fit.")] * is_unfitted
        return [replace(first, blocks=[*note, *first.blocks]), *rest]

    return sections


def _scenario_or_fit(
    source: str, options: dict[str, Any], out: Path | None
) -> tuple[Scenario, Any]:
    """The scenario, and what to run: that, or a fit with its changes left in `options`."""
    fitted, wants_fit = api.fit_in(source), options.pop("fit", False)
    runs = {"runs": options["runs"]} if "runs" in options else {}
    scenario = load(fitted.scenario if fitted else source, options, out)
    if fitted:
        old = fitted.scenario.root.entries()
        options |= {
            k: node for k, node in scenario.root.entries().items() if node is not old.get(k)
        }
    elif wants_fit:
        fitted = api.fit(scenario, scheduler=options.get("scheduler"))
        options |= runs
        scenario = fitted.scenario
    return scenario, fitted or scenario


def load(source: str | Scenario, options: dict[str, Any], out: Path | None) -> Scenario:
    """The scenario with --set and the simulation options applied, which leave `options`."""
    if out:
        outputs.check_writable(out)
    scenario, changes = open_scenario(source), {}
    for setting in options.pop("settings", ()):
        name, text = split_setting(setting, "--set", "beta=0.4")
        is_key = name in SIMULATION_KEYS and name not in scenario.parameter_nodes
        path = name if "." in name else f"{'simulation' if is_key else 'parameters'}.{name}"
        changes[path] = parse_value(text, f"--set {name}")
    for key in options.keys() & SIMULATION_KEYS:
        changes[f"simulation.{key}"] = parse_value(str(options.pop(key)), f"--{key}")
    return with_values(scenario, changes)


def deliver(
    session: Session,
    scenario: Scenario | outputs.Heading,
    summary: Mapping[str, Any],
    make_sections: Callable[[], Sequence[Section]],
    files: Mapping[str, outputs.Writer],
    json: bool,
    out: Path | None,
) -> None:
    sections = make_sections() if out or not json else ()
    try:
        if out:
            from kermack.views.html import report

            page = outputs.text(
                lambda: report(scenario.name, scenario.description, sections, session.warnings)
            )
            writers = {"summary.json": outputs.text(lambda: as_json(summary)), **files}
            writers["report.html"] = page
            write_together({out / name: write for name, write in writers.items()})
    finally:  # a full disk must not cost the user the answer
        session.end_progress()
        with contextlib.suppress(BrokenPipeError):
            if json:
                print(as_json(summary), flush=True)
            else:
                print_sections(scenario.name, sections)
    if out:
        session.say(f"\nThe report is {out / 'report.html'}")
