"""The engines, and what each declares that it can do. Nothing else compares their names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from kermack.plan.plan import Plan
from kermack.populations.campus.roster import Roster
from kermack.reproduction.steps import Scheme, Steps
from kermack.scenario.settings import Settings


@dataclass(frozen=True)
class Capabilities:
    has_chance: bool = True  # its runs differ
    whole_people: bool = True
    follows_people: bool = False  # and so knows who infected whom
    follows_links: bool = False
    needs_links: bool = False
    partnerships: bool = False  # links that form and end, and newcomers to them
    personal: bool = False  # personal parameters, measures and weekly timetables
    commuting: bool = True
    any_duration: bool = True
    scheme: Scheme | None = None  # how its steps treat a stay; None in continuous time
    order: int = 1  # of its steps' convergence; at 2 they end at breaks, and are no part of a model

    @property
    def steps(self) -> bool:
        return self.scheme is not None

    @property
    def chooses_step(self) -> bool:
        """Its steps stand for continuous time, so without `dt` it picks a short one."""
        return self.scheme is Scheme.STAGES

    @property
    def takes_noise(self) -> bool:
        """It honours a transition's `noise`, or has no chance and takes the mean."""
        return self.chooses_step or not self.has_chance

    @property
    def is_mean_field(self) -> bool:
        """It solves the model's differential equations."""
        return not (self.has_chance or self.steps)

    @property
    def work_follows_people(self) -> bool:
        """A run takes longer in a larger population."""
        return self.follows_people or (self.has_chance and not self.steps)


@dataclass(frozen=True)
class Engine:
    name: str
    summary: str
    module: str  # below `kermack.engines`; see `protocol`
    capabilities: Capabilities


_FRACTIONS = Capabilities(has_chance=False, whole_people=False)
_ON_LINKS = Capabilities(follows_people=True, follows_links=True, needs_links=True, commuting=False)

# Where several would serve, the first is preferred.
ENGINES = {
    engine.name: engine
    for engine in (
        Engine("ode", "differential equations", "compartment.ode", _FRACTIONS),
        Engine(
            "euler", "fixed steps", "compartment.stepped", replace(_FRACTIONS, scheme=Scheme.STAGES)
        ),
        Engine(
            "tau-leap",
            "chance, in long steps",
            "compartment.stepped",
            Capabilities(scheme=Scheme.STAGES, order=2),
        ),
        Engine(
            "binomial",
            "the chain binomial",
            "compartment.stepped",
            Capabilities(scheme=Scheme.STAGES),
        ),
        Engine("gillespie", "chance, exact", "compartment.gillespie", Capabilities()),
        Engine(
            "icm",
            "individuals in random pairs",
            "individual.icm",
            Capabilities(follows_people=True, commuting=False, scheme=Scheme.PHASES),
        ),
        Engine(
            "network",
            "along links, exact",
            "individual.network.event_driven",
            replace(_ON_LINKS, partnerships=True),
        ),
        Engine(
            "network-gillespie",
            "direct method",
            "individual.network.direct",
            replace(_ON_LINKS, any_duration=False),
        ),
        Engine(
            "agents",
            "individuals, day by day",
            "individual.agents",
            Capabilities(
                follows_people=True,
                follows_links=True,
                partnerships=True,
                personal=True,
                scheme=Scheme.DAYS,
            ),
        ),
    )
}


def capabilities_of(engine: str | None) -> Capabilities:
    assert engine is not None, "use `settings_of`, which fills in the default"
    return ENGINES[engine].capabilities


def engine_with(**wanted: int) -> str:
    """The first engine whose capabilities have these values."""
    return next(
        name
        for name, engine in ENGINES.items()
        if all(getattr(engine.capabilities, key) == value for key, value in wanted.items())
    )


MEAN_FIELD = engine_with(is_mean_field=True)
CHAIN_BINOMIAL = engine_with(has_chance=True, steps=True, order=1)


def default_engine(plans: Iterable[Plan]) -> str:
    """The one engine that serves all these plans where the user names none."""
    linked = set()
    for plan in plans:
        if plan.is_personal or isinstance(plan.population.people, Roster):
            return engine_with(personal=True)
        linked.add(plan.population.people is not None)
    if True not in linked:
        return MEAN_FIELD
    return engine_with(follows_links=True, needs_links=False not in linked)


def settings_of(plan: Plan) -> Settings:
    """The settings of a plan's scenario, with an engine."""
    settings = plan.scenario.settings
    return settings if settings.engine else replace(settings, engine=default_engine([plan]))


def steps_of(settings: Settings) -> Steps | None:
    """The steps that are part of the model as it runs. A step that the engine chooses is not."""
    able = capabilities_of(settings.engine)
    if able.scheme is None or able.order == 2 or (able.chooses_step and settings.dt is None):
        return None
    usual = 1 / settings.calendar.days_per_unit if able.scheme is Scheme.DAYS else 1.0
    return Steps(able.scheme, float(settings.dt or usual), is_linear(settings))


def is_linear(settings: Settings) -> bool:
    """Whether a rate's chance in a step is rate × dt, and not 1 − exp(−rate × dt)."""
    able = capabilities_of(settings.engine)
    is_asked_for = settings.probability == "linear" and able.order == 1
    return is_asked_for or able.scheme is Scheme.PHASES or not able.has_chance
