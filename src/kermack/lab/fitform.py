"""The changes that the controls of a fit make to the text: its unknowns, noise and method."""

import re
from typing import Any

from kermack.inference.methods import DEFAULT_METHOD, METHODS, Method
from kermack.inference.spec import NOISE_KEYS, TUNING_KEYS
from kermack.lab.draft import Draft
from kermack.lab.observations import REPORTED, observations_of
from kermack.lab.rewriting import Changes, KeyPath
from kermack.lab.sliders import range_around, round_up, shares_in
from kermack.plan.infected import infer_infected
from kermack.scenario.expressions import NAME, names_in
from kermack.scenario.scenario import Scenario

METHOD_LABELS = {name: method.label for name, method in METHODS.items()}
EFFORTS = ("Quick", "Standard", "Thorough")
FIRST_CASES = "first_cases"
# The parameters that the controls add, each with its value and its prior.
OWN_PARAMETERS: dict[str, tuple[float, dict[str, Any]]] = {
    FIRST_CASES: (1, {"dist": "loguniform", "low": 1, "high": 100}),
    REPORTED: (0.5, {"dist": "loguniform", "low": 0.001, "high": 1}),
    "dispersion": (10, {"dist": "loguniform", "low": 0.5, "high": 1000}),
    "noise_sd": (10, {"dist": "loguniform", "low": 0.01, "high": 1_000_000}),
    "log_sd": (0.3, {"dist": "loguniform", "low": 0.01, "high": 3}),
}
_SPREADS = {
    "normal": {"sd": "noise_sd"},
    "lognormal": {"sd": "log_sd"},
    "negative-binomial": {"dispersion": "dispersion"},
    "binomial": {"of": "N"},
}
_USUAL_UNKNOWNS = 3


def unknowns_of(draft: Draft) -> dict[str, Any]:
    """Each parameter that could be fitted, with its prior, or None if it is not."""
    return dict.fromkeys(adjustable(draft.scenario)) | draft.plain("fit", "priors", otherwise={})


def adjustable(scenario: Scenario) -> list[str]:
    return [
        name
        for name, node in scenario.parameter_nodes.items()
        if (node.is_number or (node.is_mapping and "for_r0" in node.value))
        and name not in scenario.uncertain
    ]


def with_unknowns(draft: Draft, is_first: bool) -> Draft:
    """The first cases become an unknown; and if there are none yet, so do the first rates."""
    scenario, changes = draft.scenario, dict[KeyPath, Any]()
    if is_first:
        speeds = (speed for t in scenario.model.transitions if (speed := t.rate or t.flow))
        used = {name for speed in speeds for name in names_in(speed.tree)}
        for name in [name for name in adjustable(scenario) if name in used][:_USUAL_UNKNOWNS]:
            changes |= prior_changes(scenario, name, True)
    infected = infer_infected(scenario.model) or set()
    seeds = {k: x for k, x in scenario.section("initial").entries().items() if k in infected}
    if len(seeds) == 1 and FIRST_CASES not in scenario.parameter_nodes:
        ((name, node),) = seeds.items()
        if node.is_number:
            changes |= {("initial", name): FIRST_CASES, ("parameters", FIRST_CASES): node.value}
            changes |= prior_changes(scenario, FIRST_CASES, True)
    return with_own_parameters(draft.changed(changes))


def first_cases_bound(draft: Draft, first_count: float) -> Changes:
    """Room for many times the table's first counts, as those infected outnumber those counted."""
    path = "fit", "priors", FIRST_CASES, "high"
    return {path: round_up(max(10 * first_count, 20))} if draft.at(*path) else {}


def with_own_parameters(draft: Draft) -> Draft:
    """Those that the observations name are unknowns like any other, and go when nothing does."""
    written = [str(x) for each in observations_of(draft) for x in each.written.values()]
    named, changes = set(re.findall(NAME, " ".join(written))), dict[KeyPath, Any]()
    for name, (value, prior) in OWN_PARAMETERS.items():
        entries = [("parameters", name), ("fit", "priors", name)]
        uses = len(re.findall(rf"\b{name}\b", draft.text))
        declared = [path for path in entries if draft.at(*path)]
        if name in named and not declared and name not in draft.scenario.parameter_nodes:
            changes |= dict(zip(entries, (value, prior), strict=True))
        elif uses == len(declared):
            changes |= dict.fromkeys(declared)
    return draft.changed(changes)


def prior_changes(scenario: Scenario, name: str, is_fitted: bool) -> Changes:
    return {("fit", "priors", name): _usual_prior(scenario, name) if is_fitted else None}


def _usual_prior(scenario: Scenario, name: str) -> dict[str, Any]:
    if name in OWN_PARAMETERS:
        return OWN_PARAMETERS[name][1]
    node = scenario.parameter_nodes[name]
    low, high = range_around(2 * node.number() if node.is_number else 1.0)
    if name in shares_in(scenario):
        return {"dist": "uniform", "low": 0, "high": 1}
    return {"dist": "uniform", "low": low or high / 500, "high": high}


def method_in(draft: Draft) -> Method:
    """Reading the scenario refuses one that is not known."""
    return METHODS.get(str(draft.plain("fit", "method")), DEFAULT_METHOD)


def noise_in(draft: Draft) -> str:
    return next(
        (str(x.written["noise"]) for x in observations_of(draft) if "noise" in x.written), ""
    )


def with_method(draft: Draft, name: str) -> Draft:
    """With the same effort, and with noise if the method needs it."""
    effort = effort_in(draft) or EFFORTS[1]
    draft = with_effort(draft.changed({("fit", "method"): name}), effort)
    if method_in(draft).uses_likelihood and not noise_in(draft):
        return with_noise(draft, "negative-binomial")
    return draft


def with_noise(draft: Draft, noise: str) -> Draft:
    """One kind for every series. Its spread, if it has one, is fitted."""
    own = {"noise": noise, **_SPREADS.get(noise, {})} if noise else {}
    changes: dict[KeyPath, Any] = {}
    for each in observations_of(draft):
        kept = {k: x for k, x in each.written.items() if k not in ("noise", "rounded", *NOISE_KEYS)}
        changes["fit", "observe", each.name] = kept | own
    return with_own_parameters(draft.changed(changes))


def _tunings(method: Method) -> list[dict[str, int]]:
    """The keys that tune the method, for each of EFFORTS. Without any it has its defaults."""
    if method.is_abc:
        sizes = ((100, 8), (300, 12), (1000, 16))
        tunings = [{"particles": particles, "generations": rounds} for particles, rounds in sizes]
    elif method.gives_posterior:
        quick, thorough = (2000, 200_000) if method.filters else (20_000, 2_000_000)
        tunings = [
            {"draws": 200, "simulations": quick, "particles": 100},
            {},
            {"draws": 4000, "simulations": thorough},
        ]
    else:
        tunings = [
            {"particles": 250, "iterations": 10, "searches": 2},
            {},
            {"particles": 3000, "iterations": 50, "searches": 8},
        ]
    return [{key: x for key, x in each.items() if key in method.keys} for each in tunings]


def effort_in(draft: Draft) -> str:
    """One of EFFORTS, or "" where the text tunes the method in its own way."""
    method = method_in(draft)
    written = {key: draft.plain("fit", key) for key in method.keys if draft.at("fit", key)}
    found = (name for name, keys in zip(EFFORTS, _tunings(method), strict=True) if keys == written)
    return next(found, "") if method.keys else ""


def with_effort(draft: Draft, effort: str) -> Draft:
    tuning = _tunings(method_in(draft))[EFFORTS.index(effort)]
    return draft.changed({("fit", key): tuning.get(key) for key in TUNING_KEYS})
