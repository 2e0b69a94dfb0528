"""A scenario's `alternatives` and `sweep`, as scenarios of their own."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.readers.nodes import Node
from kermack.scenario.paths import with_values
from kermack.scenario.scenario import Scenario

BASELINE = "baseline"
MAX_ALTERNATIVES = 100_000
_CHANGEABLE = ("model", "parameters", "population", "initial", "interventions", "simulation")


@dataclass(frozen=True, eq=False)
class Grid:
    """The dotted paths of a sweep, each with its values."""

    axes: Mapping[str, list[Node]]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values())) if self.axes else 0

    def points(self) -> list[tuple[Node, ...]]:
        return list(itertools.product(*self.axes.values())) if self.axes else []

    def names(self) -> list[str]:
        """Such as 'beta=0.2, gamma=0.1', in the order of `points`."""
        last = [path.rpartition(".")[2] for path in self.axes]
        labels = last if len(set(last)) == len(last) else list(self.axes)
        settings = (
            [f"{label}={_label(value)}" for value in values]
            for label, values in zip(labels, self.axes.values(), strict=True)
        )
        return [", ".join(point) for point in itertools.product(*settings)] if self.axes else []

    def at(self, baseline: Scenario, point: tuple[Node, ...]) -> Scenario:
        return with_values(baseline, dict(zip(self.axes, point, strict=True)), _CHANGEABLE)


def _label(value: Node) -> str:
    return f"{value.value:.10g}" if value.is_number else str(value.plain())


def read_grid(scenario: Scenario) -> Grid:
    node = scenario.section("sweep")
    axes = {path: values.items() for path, values in node.entries().items()}
    for path, values in axes.items():
        if not values or len(set(map(_label, values))) < len(values):
            raise node.value[path].error(
                "the sweep's values are missing or repeated", "list each value once"
            )
    if len(Grid(axes)) > MAX_ALTERNATIVES:
        raise node.error(f"the sweep has over {MAX_ALTERNATIVES:,} points", "use a coarser grid")
    return Grid(axes)


def has_alternatives(scenario: Scenario) -> bool:
    return any(scenario.section(key).value for key in ("alternatives", "sweep"))


def named_alternatives(scenario: Scenario) -> dict[str, Scenario]:
    """The baseline, then each entry of `alternatives`."""
    entries = scenario.section("alternatives").entries()
    if BASELINE in entries:
        raise entries[BASELINE].error(
            f"{BASELINE!r} is the scenario itself", "rename the alternative"
        )
    own = {k: v for k, v in scenario.root.entries().items() if k not in ("alternatives", "sweep")}
    has_others = len(own) < len(scenario.root.value)
    built = {
        BASELINE: dataclasses.replace(scenario, root=scenario.root.holding(own), memo={})
        if has_others
        else scenario
    }

    def build(name: str, chain: tuple[str, ...]) -> Scenario:
        if name not in built:
            fields = entries[name].fields((*_CHANGEABLE, "extends", "description", "name"))
            parent = built[BASELINE]
            if extends := fields.pop("extends", None):
                if extends.choice((BASELINE, *entries), "alternative") in chain or len(chain) > 100:
                    raise extends.error(
                        f"alternatives extend one another in a circle: {' -> '.join(chain)}",
                        "break it",
                    )
                parent = build(extends.text(), (*chain, extends.text()))
            if added := fields.get("interventions"):
                fields["interventions"] = added.holding(
                    parent.section("interventions").items() + added.items()
                )
            built[name] = parent.overridden({"name": entries[name].holding(name), **fields})
            built[name].memo["parent"] = parent
        return built[name]

    return {name: build(name, (name,)) for name in (BASELINE, *entries)}


def expand(scenario: Scenario) -> dict[str, Scenario]:
    """The baseline, its alternatives, and each point of its sweep."""
    named, grid = named_alternatives(scenario), read_grid(scenario)
    points = (grid.at(named[BASELINE], point) for point in grid.points())
    return named | dict(zip(grid.names(), points, strict=True))


def check_alternatives(scenario: Scenario) -> None:
    """Raise for a misspelt key or path, building nothing large."""
    sections = scenario.section("alternatives"), scenario.section("sweep")
    if any(node.value and "checked" not in node.memo for node in sections):
        baseline, grid = named_alternatives(scenario)[BASELINE], read_grid(scenario)
        if grid.axes:
            grid.at(baseline, tuple(values[0] for values in grid.axes.values()))
        for node in sections:
            node.memo["checked"] = True


def bind_alternative(
    baseline: Scenario, alternative: Scenario, draws: Mapping[str, np.ndarray] | None = None
) -> Inputs:
    """An alternative's inputs. It inherits the draws of a fit and its parent's solved value,
    except where it restates them. Changing the R0 that is asked for restates the solved value."""
    values = {n: v for n, v in (draws or {}).items() if _is_inherited(n, baseline, alternative)}
    parent = alternative.memo.get("parent", baseline)
    plan = build_plan(alternative, values)
    if alternative is baseline or plan.solved is None:
        return bind(plan, values)
    name = plan.solved[0]
    if not all(_is_inherited(n, parent, alternative) for n in (name, *plan.r0_parameters)):
        return bind(plan, values)
    if draws:
        return bind(
            plan, values | {name: bind_alternative(baseline, parent, draws).constants[name]}
        )
    if "solution" not in parent.memo:
        parent.memo["solution"] = bind_alternative(baseline, parent).constants[name].item()
    # Written in as a number, so that the alternative's own file reproduces its runs.
    return bind(build_plan(alternative.replace(parameters={name: parent.memo["solution"]})))


def _is_inherited(name: str, parent: Scenario, child: Scenario) -> bool:
    return child.parameter_nodes.get(name) is parent.parameter_nodes.get(name)
