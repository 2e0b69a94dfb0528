"""The `forecast` section, and the keywords that override it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kermack.errors import ScenarioError, suggest
from kermack.inference.spec import FIT_KEYS, check_keys
from kermack.readers.nodes import Node, from_python
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import SIMULATION_KEYS

FORECAST_KEYS = (
    *("horizon", "as_of", "target", "window", "learn"),
    *("combine", "alternative", "particles"),
)
STATISTICS = ("first", "yearly", "season", "calendar")
_HORIZON, _MOST_PERIODS = 4, 10_000
_PARTICLES, _FEWEST_PARTICLES, _MOST_PARTICLES = 4000, 100, 1_000_000


@dataclass(frozen=True)
class ForecastSpec:
    horizon: int
    as_of: Node | None
    target: Node | None
    window: Node | None
    learn: Mapping[str, Node]  # for some parameters, the statistic of the data that each takes
    combine: bool
    alternative: Node | None
    particles: int


def read_spec(scenario: Scenario) -> ForecastSpec:
    fields = scenario.section("forecast").fields(FORECAST_KEYS)
    learn = fields["learn"].entries() if "learn" in fields else {}
    for name, node in learn.items():
        node.holding(name).choice(scenario.parameter_nodes, "parameter")
        node.choice(STATISTICS, "statistic")
    if "window" in fields:
        fields["window"].positive()
    given = fields.get("particles")
    return ForecastSpec(
        fields["horizon"].integer(1, _MOST_PERIODS) if "horizon" in fields else _HORIZON,
        fields.get("as_of"),
        fields.get("target"),
        fields.get("window"),
        learn,
        "combine" in fields and fields["combine"].flag() and "alternative" not in fields,
        fields.get("alternative"),
        given.integer(_FEWEST_PARTICLES, _MOST_PARTICLES) if given else _PARTICLES,
    )


def with_keywords(scenario: Scenario, keywords: Mapping[str, Any]) -> Scenario:
    """The scenario with keys of `forecast` and of `fit` merged over those sections."""
    given: dict[str, dict[str, Node]] = {"forecast": {}, "fit": {}}
    for key, value in keywords.items():
        if key not in (*FORECAST_KEYS, *FIT_KEYS):
            remedy = suggest(key, (*FORECAST_KEYS, *FIT_KEYS, *SIMULATION_KEYS, "parameters"))
            if key in scenario.parameter_nodes:
                remedy = f"pass it as parameters={{{key!r}: ...}}"
            raise ScenarioError(f"unknown keyword {key!r}", remedy)
        if value is not None:
            given["forecast" if key in FORECAST_KEYS else "fit"][key] = from_python(value, key)
    merged = {key: with_keys(scenario.section(key), own) for key, own in given.items() if own}
    scenario = scenario.overridden(merged) if merged else scenario
    if scenario.section("fit").value is None:
        raise scenario.root.error(
            "a forecast needs data, and the scenario has no 'fit' section",
            "add one with 'data', 'observe' and 'priors'",
        )
    check_keys(scenario)
    return scenario


def as_restated(old: Scenario, new: Scenario) -> Scenario:
    """`new`, in which the parameters that it sets afresh are neither fitted nor learned."""
    changes = {}
    for key, part in (("fit", "priors"), ("forecast", "learn")):
        section = new.section(key)
        entries = (node := section.entries().get(part, section.holding({}))).entries()
        kept = {k: x for k, x in entries.items() if is_unchanged(k, old, new)}
        if len(kept) < len(entries):
            changes[key] = with_keys(section, {part: node.holding(kept)})
    return new.overridden(changes) if changes else new


def is_unchanged(name: str, old: Scenario, new: Scenario) -> bool:
    return old.parameter_nodes.get(whole_name(name)) is new.parameter_nodes.get(whole_name(name))


def with_keys(mapping: Node, entries: Mapping[str, Node]) -> Node:
    return mapping.holding(mapping.entries() | dict(entries))


def targets_of(spec: ForecastSpec, observations: list[str]) -> dict[str, str]:
    """The observations that are forecast, each with its name in a hub's file."""
    node = spec.target
    if node is None:
        return {name: name for name in observations}
    if node.is_mapping:
        entries = node.entries().items()
        return {
            x.holding(name).choice(observations, "observation"): x.text() for name, x in entries
        }
    if node.text() in observations or len(observations) == 1:
        return {node.text() if node.text() in observations else observations[0]: node.text()}
    raise node.error(
        f"it is not clear which observation {node.text()!r} is",
        f"write target: {{{observations[0]}: {node.text()}}}, say",
    )
