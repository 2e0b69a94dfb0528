"""The `fit` section, and the keywords that override it."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kermack.errors import ScenarioError, suggest, warn
from kermack.inference.methods import DEFAULT_METHOD, METHODS, Method
from kermack.readers.nodes import Node, from_python
from kermack.readers.series.timed_table import SERIES_KEYS, TIME_KEYS
from kermack.scenario.distributions import ARGUMENTS
from kermack.scenario.expressions import NAME, names_in, read_formula
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import SIMULATION_KEYS

DISTANCES = ("rmse", "mae", "wmape")
NOISES = ("normal", "poisson", "negative-binomial", "binomial", "lognormal", "exact")
NOISE_KEYS = ("sd", "dispersion", "of")
STOPPING_KEYS = ("generations", "tolerance", "simulations")
TUNING_KEYS = tuple(dict.fromkeys(key for method in METHODS.values() for key in method.keys))
DATA_KEYS = (*SERIES_KEYS, "by")
FIT_KEYS = ("data", "observe", "priors", "method", *TUNING_KEYS, *DATA_KEYS)
OBSERVATION_KEYS = (
    *("value", "noise", *NOISE_KEYS, "rounded", "delay", "weekdays", "groups", "cumulative"),
    *("column", "where", "by", *TIME_KEYS),
)

MOST_GENERATIONS = 200
_PARTICLES, _FEWEST_FOR_SMC, _MOST_PARTICLES = 1000, 10, 1_000_000
_GENERATIONS = 8
_DRAWS_A_PARTICLE = 100
DRAWS = 2000
_RANGES = {
    "draws": (8, 1_000_000),
    "simulations": (1, 2**40),
    "particles": (2, _MOST_PARTICLES),
    "iterations": (1, 10_000),
    "searches": (1, 1000),
}


@dataclass(frozen=True)
class Sampler:
    """What ABC is asked for. It stops at the first rule that is met."""

    distance: str | Callable[..., Any]
    particles: int
    generations: int | None
    tolerance: float | None
    simulations: int | None
    keeps_all: bool  # rejection with a tolerance and a budget, and no number of particles


def check_keys(scenario: Scenario) -> None:
    """Catch a misspelt key or choice without opening the data."""
    fields = scenario.section("fit").fields(FIT_KEYS)
    method_of(fields)
    for node in fields["observe"].entries().values() if "observe" in fields else ():
        if "noise" in (series := series_fields(node)):
            series["noise"].choice(NOISES, "noise")
    for node in fields["priors"].entries().values() if "priors" in fields else ():
        if not node.is_mapping or "dist" not in node.value:
            raise node.expected("a distribution", "write {dist: uniform, low: 0, high: 1}, say")
        kind = node.value["dist"].choice(ARGUMENTS, "distribution")
        node.fields(("dist", "by", *ARGUMENTS[kind], *(["sd"] if kind == "gamma" else [])))


def series_fields(node: Node) -> dict[str, Node]:
    return node.fields(OBSERVATION_KEYS, ["value"]) if node.is_mapping else {"value": node}


def names_observed(observe: Node, keys: Collection[str]) -> set[str]:
    """The names in the expressions under some keys of every observation."""
    fields = (
        field for entry in observe.entries().values() for field in series_fields(entry).items()
    )
    return {name for key, node in fields if key in keys for name in _names_under(node, key)}


def _names_under(node: Node, key: str) -> set[str]:
    if key == "of" and node.is_text:  # it may be a column's name, and no expression
        return set(re.findall(NAME, node.text()))
    if key == "weekdays":
        parts = node.items() if node.is_list else []
    elif key == "delay" and node.is_mapping:
        parts = [part for name, part in node.entries().items() if name != "dist"]
    else:
        parts = [node]
    return {name for part in parts for name in names_in(read_formula(part).tree)}


def method_of(fields: Mapping[str, Node]) -> Method:
    if "method" not in fields:
        return DEFAULT_METHOD
    return METHODS[fields["method"].choice(METHODS, "method")]


def with_options(
    scenario: Scenario,
    options: Mapping[str, Any],
    required: Sequence[str] = ("data", "observe", "priors"),
) -> Scenario:
    """The scenario with keywords merged over its `fit` section, which must then be complete."""
    for key in options.keys() - set(FIT_KEYS):
        remedy = suggest(key, (*FIT_KEYS, *SIMULATION_KEYS, "checkpoint", "parameters"))
        if key in scenario.parameter_nodes:
            remedy = f"pass it as parameters={{{key!r}: ...}}"
        raise ScenarioError(f"unknown keyword {key!r}", remedy)
    given = {key: from_python(value, key) for key, value in options.items() if value is not None}
    section = scenario.section("fit")
    if section.value is None and not given.keys() & {"data", "observe", "priors"}:
        raise scenario.root.error(
            "the scenario has no 'fit' section",
            f"add one with {', '.join(map(repr, required[:-1]))} and {required[-1]!r}",
        )
    entries = section.entries()
    if "method" in given and is_tuned_for_abc(entries) and not method_of(given).is_abc:
        entries = {key: node for key, node in entries.items() if key not in TUNING_KEYS}
    if given.keys() & set(STOPPING_KEYS):
        entries = {key: node for key, node in entries.items() if key not in STOPPING_KEYS}
    merged = scenario.overridden({"fit": section.holding(entries | given)}) if given else scenario
    check_keys(merged)
    fields = merged.section("fit").fields(FIT_KEYS, required=required)
    method = method_of(fields)
    for key in (key for key in TUNING_KEYS if key in given and key not in method.keys):
        users = " or ".join(repr(name) for name, other in METHODS.items() if key in other.keys)
        warn(f"{method} has no use for {key!r}", f"choose the method {users}, or leave it out")
    return merged


def is_tuned_for_abc(fields: Mapping[str, Node]) -> bool:
    """ABC's `particles` and `simulations` are not what another method means by them."""
    method = METHODS.get(fields["method"].text() if "method" in fields else "", DEFAULT_METHOD)
    return method.is_abc or bool(fields.keys() & {"distance", "tolerance", "generations"})


def count_of(fields: Mapping[str, Node], key: str, default: int) -> int:
    """A key that tunes `mcmc`, `pmcmc` or `iterated-filtering`."""
    return fields[key].integer(*_RANGES[key]) if key in fields else default


def checkpoint_path(value: Any) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise from_python(value, "checkpoint").expected("a file's path")
    return None if value is None else os.path.expanduser(value)


def read_sampler(fields: Mapping[str, Node]) -> Sampler:
    is_smc = "generations" in method_of(fields).keys
    distance: Any = "rmse"
    if node := fields.get("distance"):
        distance = node.value if callable(node.value) else node.choice(DISTANCES, "distance")
    tolerance = fields["tolerance"].number(low=0) if "tolerance" in fields else None
    simulations = fields["simulations"].integer(1, 2**40) if "simulations" in fields else None
    generations = None
    if is_smc and "generations" in fields:
        generations = fields["generations"].integer(1, MOST_GENERATIONS)
    keeps_all = not is_smc and None not in (tolerance, simulations) and "particles" not in fields
    fewest = _FEWEST_FOR_SMC if is_smc else 1
    if "particles" in fields:
        particles = fields["particles"].integer(fewest, _MOST_PARTICLES)
    elif simulations is None:
        particles = _PARTICLES
    elif keeps_all:
        particles = min(simulations, _MOST_PARTICLES)
    else:
        particles = max(fewest, min(_PARTICLES, simulations // 10))
    if simulations is not None and simulations < particles and (is_smc or tolerance is None):
        raise fields["simulations"].error(
            f"{simulations:,} simulations cannot make {particles:,} particles",
            "raise 'simulations' or lower 'particles'",
        )
    if (generations, tolerance, simulations) == (None, None, None):
        if is_smc:
            generations = _GENERATIONS
        else:
            simulations = particles * _DRAWS_A_PARTICLE
    return Sampler(distance, particles, generations, tolerance, simulations, keeps_all)
