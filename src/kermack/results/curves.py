"""Any expression of a result's counts and moves, over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.plan.outcomes import check_curve
from kermack.readers.nodes import from_python
from kermack.results.quantiles import exact_quantiles
from kermack.results.readings import Leg
from kermack.results.result import (
    BaseResult,
    Provenance,
    curve_by_run,
    curve_quantiles,
    layout_of,
    output_of,
    provenance_of,
    readings_of,
    with_paths,
)
from kermack.scenario.expressions import Expression, Name, as_text, names_in
from kermack.scenario.outcomes import Outcome, read_curve


@dataclass(frozen=True, eq=False)
class Curve:
    result: BaseResult
    tree: Expression
    of: Outcome  # gives the groups, and the names that are parameters
    so_far: bool = False  # its running sum

    @property
    def name(self) -> str:
        return self.of.name if self.tree is self.of.tree else as_text(self.tree)

    @cached_property
    def by_run(self) -> np.ndarray:
        """[run, time]"""
        if self._kept_as == "infections":
            return curve_by_run(self.result, "infections")
        readings = readings_of(self.result, self._legs)
        if self.so_far:
            return readings.by_period(self.tree, self.of).cumsum(axis=1)
        return readings.curve(self.tree, self.of)

    @cached_property
    def quantiles(self) -> np.ndarray:
        """[level, time]"""
        layout, kept = layout_of(self.result), self._kept_as
        if kept is None or output_of(self.result).counts is not None:
            return exact_quantiles(self.by_run)
        values = curve_quantiles(self.result, kept)
        assert isinstance(self.tree, Name)
        if kept == "totals":
            return values[:, :, layout.compartments.index(self.tree.name)]
        if kept == "flows":
            return values[:, :, layout.transitions.index(self.tree.name), 0]
        return values

    @property
    def is_kept(self) -> bool:
        output = output_of(self.result)
        return output.counts is not None or bool(output.quantiles and self._kept_as)

    @property
    def _kept_as(self) -> str | None:
        """The curve of `result.quantiles` that holds it, if any."""
        layout = layout_of(self.result)
        if (
            not isinstance(self.tree, Name)
            or self.of.groups
            or self.of.parameters & {self.tree.name}
        ):
            return None
        name = self.tree.name
        if self.so_far:
            return "infections" if name == ".incidence" else None
        if name in layout.compartments:
            return "totals"
        if name in layout.transitions:
            return "flows" if len(layout.groups) == 1 else None
        return "infected" if name.removeprefix(".") == "infected" else None

    def _legs(self) -> list[Leg]:
        made = provenance_of(self.result)
        legs = ((leg.until, _reading(leg, self.of.parameters)) for leg in (*made.earlier, made))
        return [(until, with_paths(self.result, inputs)) for until, inputs in legs]


def _reading(leg: Provenance, parameters: frozenset[str]) -> Inputs:
    """A plan leaves out changes to a parameter that nothing reads, and now a plot reads it."""
    plan = leg.bound().plan
    given = {name: leg.constants[name] for name in (*plan.varied, *(plan.solved or ())[:1])}
    return bind(build_plan(plan.scenario, plan.varied, parameters), given)


def infected_curve(result: BaseResult, so_far: bool = False) -> Curve:
    """The people infected, or else the infections so far."""
    tree, name = (Name(".incidence"), "infections") if so_far else (Name(".infected"), "infected")
    return Curve(result, tree, Outcome(name, name, tree, name), so_far)


def curve_of(result: BaseResult, text: object) -> Curve:
    """What a user asks a plot for."""
    layout, place = layout_of(result), Place(key="plot")
    if text in (*layout.compartments, *layout.transitions):  # a move's name may have spaces
        tree: Expression = Name(str(text))
    elif text in ("infected", "infections"):
        return infected_curve(result, so_far=text == "infections")
    else:
        tree = read_curve(from_python(text, "plot"), layout.calendar).tree
    written = Outcome(str(text), str(text), tree, str(text), place)
    others = {name for name in names_in(tree) - {"t"} if layout.observables.find(name) is None}
    if others:
        plan = build_plan(result.scenario)
        check_curve(tree, plan, "a plot", place)
        written = replace(written, parameters=frozenset(others & plan.scenario.definitions.keys()))
        for name in sorted(others - written.parameters - {"infected", "incidence"}):
            curve_by_run(result, "counts")  # tallies are kept with the trajectories
            if name not in output_of(result).tallies:
                raise ScenarioError(
                    f"these runs of {result.engine!r} have no count of {name!r}",
                    "plot it for an alternative or an engine that has one",
                    place,
                )
    return Curve(result, tree, written)
