"""The axes of a result's arrays, and the curves derived from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kermack.plan.observables import Observables
from kermack.plan.plan import Plan, Record
from kermack.scenario.calendar import Calendar
from kermack.scenario.outcomes import Outcome

# The dimensions of each curve, after `run` or `quantile`.
CURVES = {
    "counts": ("time", "compartment", "group"),
    "flows": ("time", "transition", "group"),
    "totals": ("time", "compartment"),
    "infected": ("time",),
    "infections": ("time",),
}


@dataclass(frozen=True, eq=False)
class OutputLayout:
    times: np.ndarray
    calendar: Calendar
    compartments: tuple[str, ...]
    groups: tuple[str, ...]
    records: tuple[Record, ...]
    inside: np.ndarray
    infected: np.ndarray | None
    own_outcomes: tuple[Outcome, ...] = ()  # beside the built-in ones
    people: tuple[float, ...] = ()  # the size of each group; empty in files of earlier releases
    # With strata or changes of group: by axis, each group's label along it.
    axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, plan: Plan, times: np.ndarray, own_outcomes: tuple[Outcome, ...] = ()
    ) -> "OutputLayout":
        return cls(
            times,
            plan.scenario.settings.calendar,
            plan.compartments,
            plan.population.groups,
            plan.records,
            plan.inside,
            plan.infected,
            own_outcomes,
            tuple(plan.population.sizes.tolist()),
            plan.population.coordinates() if plan.population.strata or plan.regroupings else {},
        )

    @cached_property
    def transitions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(record.name for record in self.records))

    @cached_property
    def has_people_at_risk(self) -> bool:
        """Without any, as in the growth games, an attack rate means nothing."""
        return self.infected is None or bool((self.inside & ~self.infected).any())

    def coordinates(self, dimensions: tuple[str, ...]) -> dict[str, object]:
        labels = {
            "compartment": self.compartments,
            "transition": self.transitions,
            "group": self.groups,
        }
        found: dict[str, object] = {
            name: np.array(labels[name], dtype=str) for name in dimensions if name in labels
        }
        for axis, names in self.axes.items() if "group" in dimensions else ():
            found[axis] = ("group", np.array(names, dtype=str))
        found["time"] = ("time", self.times, {"unit": self.calendar.unit})
        if self.calendar.start:
            found["date"] = ("time", self.calendar.dates(self.times))
        return found

    def by_transition(self, flows: np.ndarray) -> np.ndarray:
        """Flows by record, with the records that share a name added up."""
        if len(self.transitions) == len(self.records):
            return flows
        names = np.array([record.name for record in self.records])
        return np.stack(
            [flows[:, :, names == name].sum(axis=2) for name in self.transitions], axis=2
        )

    @cached_property
    def observables(self) -> Observables:
        return Observables(self.compartments, self.inside, self.infected, self.records)

    def people_infected(self, counts: np.ndarray) -> np.ndarray:
        """[run, time]; NaN where it is not known who is infected."""
        if self.infected is None:
            return np.full(counts.shape[:2], np.nan)
        return self.observables.total(self.observables.prevalence, counts, counts)

    def new_infections(self, flows: np.ndarray) -> np.ndarray:
        if self.infected is None:
            return np.full(flows.shape[:2], np.nan)
        return self.observables.total(self.observables.incidence, flows, flows)

    def curve(self, name: str, counts: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """One of CURVES, for each run."""
        match name:
            case "counts":
                return counts
            case "flows":
                return self.by_transition(flows)
            case "totals":
                return np.einsum("rtcg->rtc", counts)
            case "infected":
                return self.people_infected(counts)
        return self.new_infections(flows).cumsum(axis=1)
