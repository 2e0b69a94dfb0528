"""Takes a table, and all that was said of it, along to another built-in model."""

import contextlib
from dataclasses import replace
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import fitform
from kermack.lab.catalogue import TOWN
from kermack.lab.draft import Draft
from kermack.lab.observations import observations_of, quantities_of, usual_quantity
from kermack.lab.rewriting import KeyPath
from kermack.lab.work import loads


def with_table_of(old: Draft, model: Draft) -> Draft:
    """`model` is as the catalogue opens it. To come back to a model gives the same fit again."""
    draft = replace(model, folder=old.folder, seed=old.seed, uploads=old.uploads)
    fit = old.plain("fit") | {"observe": _observing(old, draft) or None, "priors": None}
    changes: dict[KeyPath, Any] = {("fit", key): value for key, value in fit.items()}
    changes["forecast", "horizon"] = old.plain("forecast", "horizon")
    for key in ("start", "until", "seed"):
        changes["simulation", key] = old.plain("simulation", key)
    if _is_usual(old) and _is_usual(draft):
        changes["population",] = old.plain("population")
        changes |= {("simulation", key): old.plain("simulation", key) for key in ("engine", "dt")}
    else:  # a model of people who differ has its own contacts, and its own engine
        changes["population", "size"] = old.plain("population", "size", otherwise=TOWN)
        changes |= {("simulation", "engine"): None} if _is_usual(draft) else {}
    draft = fitform.with_unknowns(draft.changed(changes), is_first=True)
    draft = draft.changed(_shared_parameters(old, draft))
    for key in ("outcomes", "alternatives"):  # they may name what this model lacks
        with contextlib.suppress(ScenarioError):
            if old.at(key):
                draft = loads(draft.changed({(key,): old.plain(key)}))
    return draft


def _is_usual(draft: Draft) -> bool:
    """Whether its parameters are those of any built-in model of compartments."""
    nodes = draft.scenario.parameter_nodes.values()
    return not any(node.is_mapping and "for_r0" not in node.value for node in nodes)


def _observing(old: Draft, draft: Draft) -> dict[str, Any]:
    before, after, found = old.scenario.model, draft.scenario.model, {}
    for each in observations_of(old):
        is_usual = each.quantity == usual_quantity(before, each.is_new)
        stays = each.quantity in quantities_of(after) and not is_usual
        quantity = each.quantity if stays else usual_quantity(after, each.is_new)
        found[each.name] = each.counting(quantity, each.is_share)
    return found


def _shared_parameters(old: Draft, draft: Draft) -> dict[KeyPath, Any]:
    """A parameter of the same name keeps its value and its bounds, or stays fixed."""
    before, changes = fitform.unknowns_of(old), dict[KeyPath, Any]()
    is_alike = _is_usual(old) == _is_usual(draft)
    for name in fitform.unknowns_of(draft):
        if name in before and (is_alike or name in fitform.OWN_PARAMETERS):
            changes["fit", "priors", name] = before[name]
            if name in old.scenario.parameters:
                changes["parameters", name] = old.scenario.parameters[name]
    return changes
