"""Translates a control's event into changes to the scenario's text."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import dataform, fitform, interventions, pickers, thresholds
from kermack.lab.catalogue import new_seed
from kermack.lab.draft import Draft
from kermack.lab.rewriting import Changes

Event = Mapping[str, Any]


def edited(event: Event, draft: Draft, earlier: Iterable[Draft]) -> tuple[Draft, str]:
    """The changed draft, and a note for the user. No control can write what could not be typed,
    nor what does not parse, since the controls are made from the parsed text."""
    value, note = event.get("value"), ""
    match event["action"]:
        case "population":
            draft, note = pickers.with_population(draft, str(value), earlier)
        case "read":
            draft = dataform.reread(draft, event)
        case "method":
            draft = fitform.with_method(draft, str(value))
        case "effort":
            draft = fitform.with_effort(draft, str(value))
        case "noise":
            draft = fitform.with_noise(draft, str(value))
        case _:
            draft = draft.changed(_changes(event, value, draft))
    _ = draft.scenario
    return draft, note


def _changes(event: Event, value: Any, draft: Draft) -> Changes:
    match event["action"]:
        case "set" if value is None:
            raise ScenarioError("that is not a number", "type one")
        case "set":
            return {tuple(event["path"]): value}
        case "date":
            return {tuple(event["path"]): _date(value)}
        case "engine":
            return pickers.engine_changes(draft.scenario, value)
        case "reseed":
            return {("simulation", "seed"): new_seed()}
        case "intervene":
            return interventions.added(draft, value)
        case "withdraw":
            return interventions.withdrawn(draft, event["name"])
        case "prior":
            return fitform.prior_changes(draft.scenario, event["name"], value)
        case "threshold":
            return thresholds.threshold_changes(draft, value, thresholds.threshold_of(draft)[1])
        case "level":
            return thresholds.threshold_changes(draft, thresholds.threshold_of(draft)[0], value)
    return {}


def _date(value: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise ScenarioError("that is not a date", "give its day, month and year") from None
