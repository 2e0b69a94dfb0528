"""Translates a control's event into changes to the scenario's text."""

from collections.abc import Mapping
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import fitform, interventions, pickers
from kermack.lab.catalogue import new_seed
from kermack.lab.draft import Draft
from kermack.lab.rewriting import Changes
from kermack.lab.tables import TableCache


def changes_for(event: Mapping[str, Any], draft: Draft, tables: TableCache) -> tuple[Changes, str]:
    """The changes, and a note for the user. No control can write what could not be typed."""
    value = event.get("value")
    if event["action"] == "population":
        return pickers.population_changes(draft, str(value))
    if event["action"] == "set" and value is None:
        raise ScenarioError("that is not a number", "type one")
    if event["action"] in ("set", "remove"):
        return {tuple(event["path"]): value if event["action"] == "set" else None}, ""
    return _by_action(event, value, draft, tables), ""


def _by_action(event: Mapping[str, Any], value: Any, draft: Draft, tables: TableCache) -> Changes:
    scenario = draft.scenario
    match event["action"]:
        case "engine":
            return pickers.engine_changes(scenario, value)
        case "reseed":
            return {("simulation", "seed"): new_seed()}
        case "intervene":
            return interventions.added(scenario, value)
        case "time":
            return fitform.time_changes(scenario, tables.of(draft).table, value)
        case "observe":
            return fitform.observe_changes(scenario, event["column"], value)
        case "prior":
            return fitform.prior_changes(scenario, event["name"], value)
        case "method":
            return fitform.method_changes(scenario, value)
        case "noise":
            return fitform.noise_changes(scenario, value)
    return {}
