"""A scenario's `alternatives` and `sweep`, as scenarios of their own."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kermack.engines.catalogue import default_engine, settings_of, steps_of
from kermack.engines.registry import inputs_for, solved_inputs
from kermack.ensemble.draws import Draws, RunInputs, bind_in_parts, draw_uncertain
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.plan.outcomes import share_names
from kermack.plan.plan import Plan
from kermack.readers.nodes import Node
from kermack.reproduction.steps import Steps
from kermack.scenario.parameters import whole_name
from kermack.scenario.paths import with_values
from kermack.scenario.scenario import Scenario

BASELINE = "baseline"
MAX_ALTERNATIVES = 100_000
_OF_SOLVER = "solver."
_CHANGEABLE = (
    *("model", "parameters", "population", "initial"),
    *("interventions", "simulation", "uncertain"),
)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The dotted paths of a sweep, each with its values."""

    axes: Mapping[str, list[Node]]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values())) if self.axes else 0

    @cached_property
    def names(self) -> list[str]:
        """Such as 'beta=0.2, gamma=0.1', with the last path varying fastest."""
        last = [path.rpartition(".")[2] for path in self.axes]
        labels = last if len(set(last)) == len(last) else list(self.axes)
        settings = (
            [f"{label}={_label(value)}" for value in values]
            for label, values in zip(labels, self.axes.values(), strict=True)
        )
        return [", ".join(point) for point in itertools.product(*settings)] if self.axes else []

    def at(self, baseline: Scenario, point: int) -> Scenario:
        """The scenario of `names[point]`."""
        places = np.unravel_index(point, [*map(len, self.axes.values())])
        values = {path: self.axes[path][k] for path, k in zip(self.axes, places, strict=True)}
        return with_values(baseline, values, _CHANGEABLE)


def _label(value: Node) -> str:
    return f"{value.value:.10g}" if value.is_number else str(value.plain())


def read_sweep(scenario: Scenario) -> Sweep:
    node = scenario.section("sweep")
    axes = {path: values.items() for path, values in node.entries().items()}
    for path, values in axes.items():
        if not values or len(set(map(_label, values))) < len(values):
            raise node.value[path].error(
                "the sweep's values are missing or repeated", "list each value once"
            )
    if len(Sweep(axes)) > MAX_ALTERNATIVES:
        raise node.error(f"the sweep has over {MAX_ALTERNATIVES:,} points", "use a coarser grid")
    return Sweep(axes)


def has_alternatives(scenario: Scenario) -> bool:
    return any(scenario.section(key).value for key in ("alternatives", "sweep"))


def named_alternatives(scenario: Scenario) -> dict[str, Scenario]:
    """The baseline, then each entry of `alternatives`."""
    entries = scenario.section("alternatives").entries()
    for name in entries.keys() & {BASELINE, baseline_name(scenario)}:
        raise entries[name].error(f"{name!r} is the scenario itself", "rename the alternative")
    own = {k: v for k, v in scenario.root.entries().items() if k not in ("alternatives", "sweep")}
    has_others = len(own) < len(scenario.root.value)
    built = {
        BASELINE: replace(scenario, root=scenario.root.holding(own), memo={})
        if has_others
        else scenario
    }

    def build(name: str, chain: tuple[str, ...]) -> Scenario:
        if name not in built:
            fields = entries[name].fields((*_CHANGEABLE, "extends", "description", "name"))
            parent = built[BASELINE]
            if extends := fields.pop("extends", None):
                if extends.value == baseline_name(scenario):
                    extends = extends.holding(BASELINE)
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
            drawn = fields.pop("uncertain", None)
            built[name] = parent.overridden({"name": entries[name].holding(name), **fields})
            if drawn:
                merged = built[name].section("uncertain").entries() | drawn.entries()
                built[name] = built[name].overridden({"uncertain": drawn.holding(merged)})
            built[name].memo["parent"] = parent
        return built[name]

    named = {name: build(name, (name,)) for name in (BASELINE, *entries)}
    if entries and scenario.outcomes:
        share_names(named.values())
    return named


def baseline_name(scenario: Scenario) -> str:
    label = scenario.section("label")
    return BASELINE if label.value is None else label.text()


def expand(scenario: Scenario, one_engine: bool = False) -> dict[str, Scenario]:
    """The baseline, its alternatives, and each point of its sweep."""
    named, sweep = named_alternatives(scenario), read_sweep(scenario)
    if one_engine:
        named = on_one_engine(scenario)[0]
    points = (sweep.at(named[BASELINE], point) for point in range(len(sweep)))
    return named | dict(zip(sweep.names, points, strict=True))


def check_alternatives(scenario: Scenario) -> None:
    """Raise for a misspelt key or path, building nothing large."""
    sections = [scenario.section(key) for key in ("alternatives", "sweep", "outcomes")]
    if any(node.value and "checked" not in node.memo for node in sections):
        baseline, sweep = named_alternatives(scenario)[BASELINE], read_sweep(scenario)
        if sweep.axes:
            sweep.at(baseline, 0)
        for node in sections:
            node.memo["checked"] = True


def on_one_engine(scenario: Scenario) -> tuple[dict[str, Scenario], Sweep]:
    """The alternatives and the sweep, with one engine for all that name none.

    Each population's own default would let the difference between engines pass for an effect.
    """
    named, sweep = named_alternatives(scenario), read_sweep(scenario)
    variants = [*named.values()]
    if not all(value.is_number for values in sweep.axes.values() for value in values):
        variants += [sweep.at(named[BASELINE], point) for point in range(len(sweep))]
    if scenario.settings.engine or len(variants) == 1:
        return named, sweep
    plans = [build_plan(variant) for variant in variants if not variant.settings.engine]
    engine = default_engine(plans)
    if all(default_engine([plan]) == engine for plan in plans):
        return named, sweep
    return named_alternatives(scenario.replace(engine=engine)), sweep


def bind_alternative(
    baseline: Scenario, alternative: Scenario, draws: Draws | None = None
) -> Inputs:
    """An alternative's inputs. It inherits the draws of a fit and its parent's solved value,
    except where it restates them. Changing the R0 that is asked for restates the solved value.

    Uncertain parameters are drawn here, unless `draws` gives them.
    """
    return _bind(baseline, alternative, _all_draws(baseline, alternative, draws or {}))


def bind_alternative_runs(
    baseline: Scenario,
    alternative: Scenario,
    draws: Draws | None = None,
    shares: Draws | None = None,
) -> RunInputs:
    """As `bind_alternative`, for any number of runs. For `shares`, see `draw_uncertain`."""
    every = _all_draws(baseline, alternative, draws or {}, shares)
    plan = _with_draws(alternative, every)[0]
    return bind_in_parts(plan, partial(_bind, baseline, alternative), every)


def _all_draws(
    baseline: Scenario, alternative: Scenario, given: Draws, shares: Draws | None = None
) -> Draws:
    """The alternative's own, and under _OF_SOLVER those with which its `for_r0` is solved."""

    def draws_of(scenario: Scenario) -> dict[str, np.ndarray]:
        inherited = {n: v for n, v in given.items() if _is_inherited(n, baseline, scenario)}
        # A value that is solved for in another scenario must be there for each of these runs.
        settings = alternative.settings
        if given:
            settings = replace(settings, runs=max(map(len, given.values())))
        return draw_uncertain(scenario, settings, inherited, shares) | inherited

    own, solver = draws_of(alternative), _solver(baseline, alternative)
    if solver is alternative:
        return own
    return own | {_OF_SOLVER + name: values for name, values in draws_of(solver).items()}


def _bind(baseline: Scenario, alternative: Scenario, draws: Draws) -> Inputs:
    plan, values = _with_draws(alternative, draws)
    solver = _solver(baseline, alternative)
    if plan.solved is None or solver is alternative:
        return inputs_for(plan, values)
    name = plan.solved[0]

    def inheriting(steps: Steps | None) -> Inputs:
        if draws:
            solved = solved_inputs(*_with_draws(solver, draws, _OF_SOLVER), steps)
            return bind(plan, values | {name: solved.constants[name]})
        if (key := ("solution", steps)) not in solver.memo:
            solver.memo[key] = solved_inputs(build_plan(solver), None, steps).constants[name].item()
        # Written in as a number, so that the alternative's own file reproduces its runs.
        return bind(build_plan(alternative.replace(parameters={name: solver.memo[key]})))

    steps = steps_of(settings_of(plan))
    return replace(inheriting(steps), unstepped=inheriting(None) if steps else None)


def _with_draws(
    scenario: Scenario, draws: Draws, prefix: str = ""
) -> tuple[Plan, dict[str, np.ndarray]]:
    own = {name.removeprefix(prefix): x for name, x in draws.items() if name.startswith(prefix)}
    values = {name: x for name, x in own.items() if whole_name(name) in scenario.definitions}
    return build_plan(scenario, values), values


def _solver(baseline: Scenario, alternative: Scenario) -> Scenario:
    """The ancestor in which an alternative's `for_r0` is solved."""
    if alternative is baseline or (plan := build_plan(alternative)).solved is None:
        return alternative
    parent = alternative.memo.get("parent", baseline)
    if all(_is_inherited(n, parent, alternative) for n in (plan.solved[0], *plan.r0_parameters)):
        return _solver(baseline, parent)
    return alternative


def _is_inherited(name: str, parent: Scenario, child: Scenario) -> bool:
    name = whole_name(name)
    mine, theirs = (each.section("uncertain").entries().get(name) for each in (child, parent))
    return child.parameter_nodes.get(name) is parent.parameter_nodes.get(name) and mine is theirs
