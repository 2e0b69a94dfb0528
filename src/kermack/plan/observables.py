"""What can be read off a run: one resolver for rates, conditions, observations and outcomes.

`resolve` turns names into terms. Inside a run the interpreter evaluates those. On a run's outputs,
`as_sums` makes them arithmetic on weighted sums of counts and flows.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.plan.plan import Plan, Record
from kermack.plan.terms import Active, Count, Moved, Size, Time, added
from kermack.scenario.expressions import Call, Expression, Formula, Name, Number, call, walk

# What `agents` tallies: in each period, and as it stands at an output time.
MORNING_TALLIES = ("tests", "diagnoses", "false_positives", "traced", "quarantines", "isolations")
_TALLIED_MOVES = (*MORNING_TALLIES, "outside_exposures", "imported", "local")
TALLIED_STATES = ("quarantined", "isolated", "quarantine_beds", "isolation_beds", "effective_r")


@dataclass(frozen=True)
class Tally(Expression):
    """A variable of `result.measures`, which is over all groups."""

    name: str


@dataclass(frozen=True)
class Term:
    is_flow: bool
    column: int  # a compartment or a record
    weight: Expression  # lowered; of parameters and time


@dataclass(frozen=True, eq=False)
class Sum(Expression):
    """Terms added over groups, each with its own group's weight."""

    terms: tuple[Term, ...]
    groups: np.ndarray


@dataclass(frozen=True, eq=False)
class Factor(Expression):
    """A lowered expression of parameters and time, which must be the same in these groups."""

    tree: Expression
    groups: np.ndarray
    place: Place


@dataclass(frozen=True, eq=False)
class Observables:
    """The names of what a model counts."""

    compartments: tuple[str, ...]
    inside: np.ndarray
    infected: np.ndarray | None = None
    records: Sequence[Record] = ()

    @classmethod
    def of(cls, plan: Plan) -> "Observables":
        return cls(plan.compartments, plan.inside, plan.infected, plan.records)

    def find(self, name: str) -> Expression | None:
        """N, a compartment, or the moves of a transition or of one of its branches."""
        if name == "N":
            return Size()
        if name in self.compartments:
            return Count(self.compartments.index(name))
        moves = [
            Moved(column)
            for column, record in enumerate(self.records)
            if name in (record.name, record.name.partition(".")[0])
        ]
        return added(moves) if moves else None

    def resolve(
        self, tree: Expression, parameter: Callable[[str], Expression], totals: bool = False
    ) -> Expression:
        """Names as terms; `parameter` gives any other. With `totals`, groups are added up."""
        if isinstance(tree, Call):
            summed = totals and tree.operator != "total"
            parts = tuple(self.resolve(part, parameter, summed) for part in tree.arguments)
            is_per_head = tree.operator == "/" and _is_head_count(parts[1])
            return Call("per" if is_per_head else tree.operator, parts)
        if not isinstance(tree, Name):
            return tree
        if tree.name == "t":
            return Time()
        if (counted := self.find(tree.name)) is None:
            return parameter(tree.name)
        return call("total", counted) if totals else counted

    @property
    def prevalence(self) -> Expression:
        """The people who are infected. Vectors and others `outside` are not people."""
        assert self.infected is not None
        return added([*map(Count, np.flatnonzero(self.infected & self.inside).tolist())])

    @property
    def incidence(self) -> Expression:
        """New infections."""
        return added([Moved(k) for k, record in enumerate(self.records) if record.infects])

    def derived(self, name: str) -> Expression | None:
        """The people `infected`, or their `incidence`; NaN where it is not known who they are."""
        if name not in ("infected", "incidence"):
            return None
        if self.infected is None:
            return Number(np.nan)
        return self.prevalence if name == "infected" else self.incidence

    def total(self, tree: Expression, counts: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """A plain sum of counts and moves over all groups, by [run, time]."""
        total = np.zeros(counts.shape[:2], counts.dtype)
        for term in self._terms(tree) or ():
            total += np.einsum("rtg->rt", (flows if term.is_flow else counts)[:, :, term.column])
        return total

    def as_sums(
        self, tree: Expression, groups: np.ndarray, every: np.ndarray, place: Place
    ) -> Expression:
        """A resolved tree as Calls whose leaves are Sums and Factors. `total` takes `every`."""
        if isinstance(tree, Tally):
            return tree
        if not _counts_people(tree):
            return Factor(tree, groups, place)
        if (terms := self._terms(tree)) is not None:
            return Sum(tuple(terms), groups)
        assert isinstance(tree, Call)
        if tree.operator != "total":
            parts = (self.as_sums(part, groups, every, place) for part in tree.arguments)
            return Call(tree.operator, tuple(parts))
        if (terms := self._terms(tree.arguments[0])) is None:
            raise ScenarioError(
                "here total() takes a sum of counts, each times parameters",
                "move the rest of the arithmetic outside it",
                place,
            )
        return Sum(tuple(terms), every)

    def _terms(self, tree: Expression) -> list[Term] | None:
        """The tree as a sum with no constant part, if it is one."""
        match tree:
            case Size():
                return [Term(False, int(c), Number(1.0)) for c in np.flatnonzero(self.inside)]
            case Count(column) | Moved(column):
                return [Term(isinstance(tree, Moved), column, Number(1.0))]
            case Call("neg", (part,)):
                return self._scaled(part, "*", Number(-1.0))
            case Call("+" | "-", (first, last)):
                left = self._terms(first)
                right = self._terms(call("neg", last) if tree.operator == "-" else last)
                return left + right if left and right else None
            case Call("*" | "/", (first, last)) if not _counts_people(last):
                return self._scaled(first, tree.operator, last)
            case Call("*", (first, last)) if not _counts_people(first):
                return self._scaled(last, "*", first)
        return None

    def _scaled(self, tree: Expression, operator: str, factor: Expression) -> list[Term] | None:
        terms = self._terms(tree)
        return terms and [
            Term(t.is_flow, t.column, call(operator, t.weight, factor)) for t in terms
        ]


def read_observable(formula: Formula, plan: Plan, groups: np.ndarray) -> Expression:
    """An expression to be evaluated on outputs, as Calls whose leaves are Sums and Factors."""
    observables = Observables.of(plan)
    tree = observables.resolve(formula.tree, partial(lowered_parameter, plan, place=formula.place))
    return observables.as_sums(tree, groups, np.arange(plan.group_count), formula.place)


def tallies_of(plan: Plan) -> tuple[str, ...]:
    return (*_TALLIED_MOVES, *TALLIED_STATES, *tallies_by_layer(plan.population.layers))


def tallies_by_layer(layers: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"infections_{name}".replace("/", "_") for name in layers)


def counted_tallies(layers: Iterable[str]) -> tuple[str, ...]:
    """Those that count what happened in a period."""
    return (*_TALLIED_MOVES, *tallies_by_layer(layers))


def counts_moves(observable: Expression) -> bool:
    return any(
        any(term.is_flow for term in node.terms)
        if isinstance(node, Sum)
        else isinstance(node, Tally) and node.name not in TALLIED_STATES
        for node in walk(observable)
    )


def _counts_people(tree: Expression) -> bool:
    return any(isinstance(node, Count | Size | Moved | Tally) for node in walk(tree))


def _is_head_count(tree: Expression) -> bool:
    if isinstance(tree, Call):
        if tree.operator == "+":
            return all(isinstance(part, Count) or _is_head_count(part) for part in tree.arguments)
        return tree.operator in ("total", "*", "-", "**") and any(
            map(_is_head_count, tree.arguments)
        )
    return isinstance(tree, Size)


def lowered_parameter(
    plan: Plan,
    name: str,
    place: Place | None,
    user: str = "an observation",
    counted: Sequence[str] = (),
) -> Expression:
    """A parameter whose value at each output time is known once the run is over."""
    if name not in plan.scenario.definitions:
        counted = counted or (*plan.compartments, *(record.name for record in plan.records))
        remedy = suggest(name, dict.fromkeys((*counted, *plan.scenario.definitions)))
        raise ScenarioError(f"unknown name {name!r} in {user}", remedy, place)
    if name not in plan.parameters:
        raise ScenarioError(
            f"{user} cannot depend on {name!r}, which differs from person to person",
            "count those people with a branch of a transition, and use that",
            place,
        )
    for node in walk(plan.parameters[name]):
        if isinstance(node, Active) and plan.switches[node.switch].when is not None:
            raise ScenarioError(
                f"{user} cannot depend on {name!r}, which a 'when' rule changes",
                "use it as the probability of a branch of a transition, and use that",
                place,
            )
    return plan.parameters[name]
