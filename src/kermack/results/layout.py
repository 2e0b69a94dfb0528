"""The axes of a result's arrays, and the outcomes and curves derived from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.plan.observables import Observables
from kermack.plan.plan import Plan, Record
from kermack.plan.terms import Size
from kermack.scenario.calendar import Calendar

OUTCOMES = ("infections", "attack_rate", "peak", "peak_time")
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

    @classmethod
    def of(cls, plan: Plan, times: np.ndarray) -> "OutputLayout":
        return cls(
            times,
            plan.scenario.settings.calendar,
            plan.compartments,
            plan.population.groups,
            plan.records,
            plan.inside,
            plan.infected,
        )

    @cached_property
    def transitions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(record.name for record in self.records))

    def coordinates(self, dimensions: tuple[str, ...]) -> dict[str, object]:
        labels = {
            "compartment": self.compartments,
            "transition": self.transitions,
            "group": self.groups,
        }
        found: dict[str, object] = {
            name: np.array(labels[name], dtype=str) for name in dimensions if name in labels
        }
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

    def outcomes(self, counts: np.ndarray, flows: np.ndarray) -> dict[str, np.ndarray]:
        infected, infections = self.people_infected(counts), self.new_infections(flows).sum(axis=1)
        size, peak = (
            self.observables.total(Size(), counts[:, :1], flows)[:, 0],
            infected.max(axis=1),
        )
        return {
            "infections": infections,
            "attack_rate": (infections + infected[:, 0]) / np.where(size > 0, size, np.inf),
            "peak": peak,
            "peak_time": self.times[infected.argmax(axis=1)] + peak * 0,  # NaN where the peak is
        }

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
