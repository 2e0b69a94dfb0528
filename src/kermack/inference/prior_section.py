"""The `priors` of a fit, read: one for each place or group where asked, and pooled."""

import graphlib
import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import ScenarioError, suggest
from kermack.inference.observation.weekdays import RATIO_PRIOR, is_fitted, ratio_names
from kermack.inference.prior_laws import FLAT
from kermack.inference.priors import PooledPrior, Prior, Priors
from kermack.inference.spec import series_fields
from kermack.plan.build import population_of
from kermack.plan.evaluation import compute
from kermack.plan.groups import labels_by
from kermack.plan.terms import pairwise
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.distributions import WHOLE, Distribution, read_distribution
from kermack.scenario.expressions import Call, Expression, Name, Number, call, names_in
from kermack.scenario.parameters import part_name, whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import dated_to_time

_TRIED = 128  # values of its parents at which a pooled prior is checked


def read_priors(
    scenario: Scenario, fields: Mapping[str, Node], observed: Collection[str]
) -> tuple[Scenario, Priors]:
    """Priors that are fixed become plain values, and parameters new to the scenario are declared.

    `observed` names those that the observations use.
    """
    ratios, given = _weekday_priors(fields["observe"]), fields["priors"].entries()
    nodes = given | {name: node for name, node in ratios.items() if name not in given}
    written = {name: _distribution(x, scenario.settings.calendar) for name, x in nodes.items()}
    needs = {name: sorted(set().union(*map(names_in, x.arguments))) for name, x in written.items()}
    known = {*scenario.parameter_nodes, *observed, *ratios, *itertools.chain(*needs.values())}
    for name in (name for name in nodes if name not in known):
        cause = f"there is no parameter {name!r} to fit"
        raise nodes[name].error(cause, suggest(name, scenario.parameter_nodes))
    found: dict[str, Prior] = {}
    parts: dict[str, list[str]] = {}  # what is fitted for each entry
    for name in _parents_first(needs, nodes):
        node = nodes[name]
        by = node.entries().get("by")
        labels = labels_by(population_of(scenario), by) if by else [None]
        parts[name] = [name if label is None else part_name(name, label) for label in labels]
        for part, label in zip(parts[name], labels, strict=True):
            trees = tuple(_resolved(tree, label, found, node) for tree in written[name].arguments)
            found[part] = _prior(replace(written[name], arguments=trees), found, node)
    free = {x: found[x] for name in nodes for x in parts[name] if found[x].kind != "fixed"}
    if not free:
        raise fields["priors"].error("no parameter is free to be fitted", "give one a prior")
    settled = {}
    for name, node in nodes.items():
        if (prior := found[parts[name][0]]).kind == "fixed":
            settled[name] = node.holding(prior.arguments[0])
        elif name not in scenario.parameter_nodes:
            settled[name] = node.holding(prior.value(prior.quantile(np.array([0.5]))).item())
    if settled:  # with the model given again, a new name need not appear elsewhere in the scenario
        model = scenario.section("model")
        sections = {"parameters": fields["priors"].holding(settled), "model": model}
        scenario = scenario.overridden(sections)
    return scenario, Priors(free)


def _weekday_priors(observe: Node) -> dict[str, Node]:
    priors: dict[str, Node] = {}
    for observation, entry in observe.entries().items():
        if (node := series_fields(entry).get("weekdays")) and is_fitted(node):
            prior = node.holding({key: node.holding(x) for key, x in RATIO_PRIOR.items()})
            priors |= dict.fromkeys(ratio_names(observation).values(), prior)
    return priors


def _distribution(node: Node, calendar: Calendar) -> Distribution:
    dated = {key: dated_to_time(x, calendar) for key, x in node.entries().items() if key != "by"}
    return read_distribution(node.holding(dated))


def _parents_first(needs: Mapping[str, list[str]], nodes: Mapping[str, Node]) -> list[str]:
    for name, parents in needs.items():
        for parent in (parent for parent in parents if parent not in nodes):
            raise nodes[name].error(
                f"a prior cannot depend on {parent!r}, which is not fitted",
                f"give it numbers, or give {parent!r} a prior too",
            )
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise nodes[circle[0]].error(
            f"priors depend on one another in a circle: {' -> '.join(circle)}", "give one numbers"
        ) from None


def _resolved(
    tree: Expression, label: str | None, found: Mapping[str, Prior], node: Node
) -> Expression:
    """With each name as a fixed number, or as what is fitted for it under this label."""
    if isinstance(tree, Call):
        return Call(tree.operator, tuple(_resolved(x, label, found, node) for x in tree.arguments))
    if not isinstance(tree, Name):
        return tree
    name = tree.name if tree.name in found or label is None else part_name(tree.name, label)
    if name not in found:
        raise node.error(
            f"{whole_name(name)!r} has several values, and this prior cannot tell which to take",
            "give both priors the same 'by'",
        )
    return Number(found[name].arguments[0]) if found[name].kind == "fixed" else Name(name)


def _prior(given: Distribution, found: Mapping[str, Prior], node: Node) -> Prior:
    parents = sorted(set().union(*map(names_in, given.arguments)))
    tried = _values_of(parents, found)

    def numbers(tree: Expression, values: Mapping[str, np.ndarray] = tried) -> np.ndarray:
        return np.atleast_1d(compute(tree, lambda leaf: values[leaf.name], 1))

    if not all(np.isfinite(numbers(tree)).all() for tree in given.arguments):
        raise node.error("this prior's numbers are not finite", "give it finite ones")
    for rule in given.requirements():
        if not (holds := numbers(rule.holds)).all():
            shown = np.broadcast_to(numbers(rule.value), holds.shape)[holds.argmin()]
            remedy = rule.remedy + (", whatever the priors that it names give" if parents else "")
            raise ScenarioError(rule.cause.replace("{}", f"{shown:.10g}"), remedy, rule.place)
    arguments = tuple(numbers(tree)[0].item() for tree in given.arguments)
    if not parents:
        is_point = arguments == (0,) if given.kind == "poisson" else len(set(arguments)) == 1
        is_fixed = given.kind in WHOLE and is_point
        return Prior("fixed", arguments[:1]) if is_fixed else Prior(given.kind, arguments)
    if given.kind == "fixed":
        raise node.error("a fixed prior takes a number", "write this under 'parameters'")
    if given.kind in FLAT:
        corners = np.array(list(itertools.product(*(found[name].support for name in parents))))
        wider = {
            name: np.append(tried[name], x) for name, x in zip(parents, corners.T, strict=True)
        }
        low, high = (numbers(tree, wider) for tree in given.arguments)
        arguments = float(np.nanmin(low)), float(np.nanmax(high))
    rules = pairwise([rule.holds for rule in given.requirements()], lambda x, y: call("and", x, y))
    keys = (f"{key} {x.text()}" for key, x in node.entries().items() if key not in ("dist", "by"))
    text = f"{given.kind}({', '.join(keys)})"
    return PooledPrior(given.kind, arguments, given.arguments, rules, text)


def _values_of(names: list[str], found: Mapping[str, Prior]) -> dict[str, np.ndarray]:
    """Values that cover their priors, starting at the medians."""
    lineage = list(names)
    for name in lineage:
        lineage += sorted(found[name].parents - set(lineage))
    if not lineage:
        return {}
    priors = Priors({name: found[name] for name in lineage})
    return priors.values(priors.low_discrepancy_points(_TRIED), whole=True)
