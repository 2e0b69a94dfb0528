"""Transmission trees, reconstructed from a result's events."""

from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError
from kermack.reproduction.trees import descent_of, parents_of
from kermack.results.events import STAYS
from kermack.results.layout import OutputLayout
from kermack.results.output import RunOutput


class BaseTransmission:
    """A Transmission's data, as views read it."""

    def __init__(self, layout: OutputLayout, output: RunOutput) -> None:
        if output.events is None:
            raise ScenarioError(
                "this result has no events",
                "simulate with events=True, on the engine 'icm', 'network', 'network-gillespie' "
                "or 'agents'",
            )
        self._runs = output.runs
        self._events = output.events
        self._layout = layout
        self._context = output.event_context
        self._default = int(np.argmax(self._layout.inside))

    @cached_property
    def _people(self) -> pd.Index | None:
        """Everyone's label; None where people are nameless and differ from run to run."""
        if "people" in self._context:
            return pd.Index(self._context["people"]["person"], name="person")
        if "size" in self._context:
            return pd.RangeIndex(int(self._context["size"]["people"].iloc[0]), name="person")
        return None

    @cached_property
    def _history(self) -> pd.DataFrame:
        """Starts and events in order, each with the `compartment` that it leaves a person in."""
        targets = self._context["targets"].set_index("transition")["compartment"]
        moves = self._events.assign(compartment=self._events["transition"].map(targets))
        starts = self._context["starts"].assign(time=0.0)
        history = pd.concat([starts, moves], ignore_index=True)
        if (stays := history["compartment"] == STAYS).any():
            known = history["compartment"].mask(stays).groupby([history["run"], history["person"]])
            history["compartment"] = known.ffill().fillna(self._default)
        history["compartment"] = history["compartment"].astype(np.int64)
        return history.sort_values("run", kind="stable", ignore_index=True)

    @cached_property
    def cases(self) -> pd.DataFrame:
        """A row for each infection, those present at time 0 included.

        `parent` is the row of the case that caused it, or -1, and `generation` counts such steps.
        `interval` is the time since the parent's infection. `offspring` counts the cases that it
        caused, which may fall short unless the infection `ended` within the run.
        """
        if self._layout.infected is None:
            raise ScenarioError(
                "it is not clear which compartments are infected", "list them in model.infected"
            )
        history = self._history
        infected = pd.Series(np.append(self._layout.infected, False)[history["compartment"]])
        by_person = infected.groupby([history["run"], history["person"]], sort=False)
        begins = (infected & ~by_person.shift(fill_value=False).astype(bool)).to_numpy()
        cases = history.loc[begins, ["run", "time", "person", "source", "layer"]]
        is_latest = ~cases.duplicated(["run", "person"], keep="last").to_numpy()
        ended = ~(is_latest & by_person.transform("last").to_numpy(bool)[begins])
        cases = cases.reset_index(drop=True)
        parent, times = _parents(cases), cases["time"].to_numpy()
        return cases.assign(
            parent=parent,
            generation=descent_of(parent)[0],
            interval=np.where(parent >= 0, times - times[parent], np.nan),
            offspring=np.bincount(parent[parent >= 0], minlength=len(parent)),
            ended=ended,
        )

    @cached_property
    def offspring(self) -> pd.Series:
        """The share of cases that caused 0, 1, 2, ... others, over all runs."""
        counts = np.bincount(self.cases["offspring"])
        index = pd.RangeIndex(len(counts), name="offspring")
        return pd.Series(counts / max(counts.sum(), 1), index, name="share")

    @cached_property
    def generation_intervals(self) -> pd.Series:
        """The time from each source's infection to that of the person they infected."""
        return self.cases["interval"].dropna()

    @cached_property
    def risk(self) -> pd.Series:
        """For each node, the share of runs in which it was ever infected, or began so."""
        if self._people is None:
            raise ScenarioError(
                "these people are interchangeable, so none has a risk of their own",
                "use result.outcomes['attack_rate'], or simulate on a network",
            )
        runs = self.cases.drop_duplicates(["run", "person"])["person"].value_counts()
        shares = runs.reindex(self._people, fill_value=0).astype(float) / self._runs
        return shares.rename("risk")

    def states(self, time: float, run: int = 0) -> pd.Series:
        """Look up each node's compartment at one time.

        Args:
            time: A time within the run.
            run: The run's number, from 0.

        Returns:
            A categorical Series by person, missing for those who have left.

        Example:
            >>> chains = km.simulate("workplace", runs=1, events=True).transmission
            >>> int((chains.states(0) == "I").sum())
            3
        """
        self._check_run(run)
        if self._people is None:
            raise ScenarioError("this population has no nodes", "simulate on a network")
        if not 0 <= time <= self._layout.times[-1]:
            raise ScenarioError(
                f"the time {time:g} is not within the run", f"give 0 to {self._layout.times[-1]:g}"
            )
        history = self._history
        past = history[(history["run"] == run) & (history["time"] <= time)]
        latest = past.drop_duplicates("person", keep="last").set_index("person")["compartment"]
        codes = latest.reindex(self._people, fill_value=self._default)
        names = pd.Categorical.from_codes(codes, list(self._layout.compartments))
        return pd.Series(names, self._people, name="compartment")

    def _check_run(self, run: int) -> None:
        if not (isinstance(run, Integral) and 0 <= run < self._runs):
            raise ScenarioError(f"there is no run {run!r}", f"give 0 to {self._runs - 1}")


def _parents(cases: pd.DataFrame) -> np.ndarray:
    people = pd.Index(cases["person"].unique())
    own, wanted = (people.get_indexer(cases[column]) for column in ("person", "source"))
    return parents_of(cases["run"].to_numpy(), own, wanted)
