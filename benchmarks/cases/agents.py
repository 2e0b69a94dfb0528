"""The `agents` engine beside epiworldpy and Covasim, on the same links, and its memory."""

from functools import cache, partial

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Finding, Peer, Study, Timed, best_time, peak_memory
from kermack.plan.build import population_of

DAYS = 100
QUICK_SIZE = 5_000
TRANSMISSION, RECOVERY = 0.05, 0.2  # chances a day, as epiworldpy takes them

# Home, school, work and community: contacts a person, Covasim's weight, and the chance of tracing.
LAYERS = {"h": (2, 3.0, 0.9), "s": (4, 0.6, 0.3), "w": (10, 0.6, 0.3), "c": (20, 0.3, 0.1)}
# The engine's work follows the infected, so a large epidemic is its hardest case.
LARGE, USUAL = 0.03, 0.016  # values of beta; the second is Covasim's default
SEEDED, SENSITIVITY, REPORTING, ROUTINE = 0.005, 0.9, 0.3, 1 / 14
AGE = 35


def edges(scenario, layer):
    links = population_of(scenario).people.links[layer]
    sources = np.repeat(np.arange(len(links.offsets) - 1), np.diff(links.offsets))
    once = sources < links.neighbours
    return sources[once], links.neighbours[once]


def random_links(size, degree, **keys):
    return {"generator": "erdos-renyi", "size": size, "mean_degree": degree, **keys}


def settings():
    return {"engine": "agents", "until": DAYS, "probability": "linear", "seed": 1, "workers": 1}


@cache
def sir(size):
    return km.load(
        {
            "model": "sir",
            "parameters": {"beta": TRANSMISSION, "gamma": RECOVERY},
            "population": {"network": random_links(size, 10)},
            "initial": {"I": size // 100},
            "simulation": settings(),
        }
    )


def sir_with_kermack(quick):
    scenario = sir(QUICK_SIZE if quick else 100_000)
    return Timed(
        call=lambda: km.simulate(scenario),
        outcome=lambda result: {"attack rate": result.outcomes["attack_rate"]},
    )


def sir_with_epiworldpy(quick):
    from epiworldpy.epimodels import ModelSIR

    size = QUICK_SIZE if quick else 100_000
    model = ModelSIR("sir", 0.01, TRANSMISSION, RECOVERY)
    model.agents_from_edgelist(
        *(ends.tolist() for ends in edges(sir(size), "contacts")), size, False
    )
    model.verbose_off()
    return Timed(
        call=lambda: model.run(DAYS, 1),
        outcome=lambda done: {"attack rate": np.mean(np.array(done.get_agents_states()) != 0)},
    )


@cache
def traced(size, beta=LARGE):
    layers = {name: random_links(size, x[0], weight=x[1]) for name, x in LAYERS.items()}
    test = {"sensitivity": SENSITIVITY, "turnaround": 1}
    return km.load(
        {
            "model": "covid",
            "parameters": {"beta": beta, "without_symptoms": 1},
            "population": {"network": {"layers": layers}},
            "initial": {"E": round(size * SEEDED)},
            "interventions": [
                {"reporting": {"probability": REPORTING, **test}},
                {"testing": {"every": 1 / ROUTINE, **test}},
                {
                    "tracing": {
                        "probability": {name: x[2] for name, x in LAYERS.items()},
                        "delay": 1,
                    }
                },
                {"quarantine": {"days": 13, "leakage": 0.5}},
                {"isolation": {"days": 0, "until_recovered": True, "leakage": 0.2}},
            ],
            "simulation": settings(),
        }
    )


def traced_with_kermack(size, beta, quick):
    size = QUICK_SIZE if quick else size
    scenario = traced(size, beta)
    links = population_of(scenario).people.links.values()
    return Timed(
        call=lambda: km.simulate(scenario),
        outcome=lambda result: {
            "contacts a person": sum(len(layer.neighbours) for layer in links) / size,
            "attack rate": result.outcomes["attack_rate"],
            "diagnoses a person": result.measures["diagnoses"].sum("time") / size,
            "tests a person": result.measures["tests"].sum("time") / size,
        },
    )


def covasim_world(size, beta):
    """An initialised simulation with the same links, disease and measures, and lasting immunity."""
    import covasim as cv

    def by_layer(value):
        return {name: value(x) if callable(value) else value for name, x in LAYERS.items()}

    sim = cv.Sim(
        pop_size=size,
        pop_type="hybrid",
        n_days=DAYS,
        pop_infected=round(size * SEEDED),
        beta=beta,
        beta_layer=by_layer(lambda x: x[1]),
        quar_factor=by_layer(0.5),
        iso_factor=by_layer(0.2),
        use_waning=False,
        verbose=0,
        interventions=[
            cv.test_prob(
                symp_prob=REPORTING, asymp_prob=ROUTINE, sensitivity=SENSITIVITY, test_delay=1
            ),
            cv.contact_tracing(trace_probs=by_layer(lambda x: x[2]), trace_time=by_layer(1)),
        ],
    )
    contacts = cv.Contacts()
    for name in LAYERS:
        first, second = edges(traced(size, beta), name)
        contacts[name] = cv.Layer(p1=first, p2=second, beta=np.ones(len(first)), label=name)
    sim.popdict = {
        "uid": np.arange(size),
        "age": np.full(size, float(AGE)),
        "sex": np.zeros(size),
        "contacts": contacts,
        "layer_keys": list(LAYERS),
    }
    sim.initialize()
    return sim


def traced_with_covasim(size, beta, quick):
    size = QUICK_SIZE if quick else size
    # A simulation runs only once, so each call needs its own. A large one is called only once.
    ready = [covasim_world(size, beta) for _ in range(1 if size > 100_000 else 7 if quick else 3)]
    return Timed(
        call=lambda: (ready.pop() if ready else covasim_world(size, beta)).run(),
        outcome=lambda sim: {
            "contacts a person": 2 * len(sim.people.contacts) / size,
            "attack rate": sim.summary["cum_infections"] / size,
            "diagnoses a person": sim.summary["cum_diagnoses"] / size,
            "tests a person": sim.summary["cum_tests"] / size,
        },
        warm_up=lambda: covasim_world(1000, beta).run(),
    )


def beside_covasim(size, beta):
    peer = partial(traced_with_covasim, size, beta)
    return Comparison(
        work=f"agents with testing and tracing: {size:,} people, {DAYS} days, beta {beta}",
        engine="agents",
        prepare=partial(traced_with_kermack, size, beta),
        peers=[Peer("Covasim", peer, at_least=25, aim=100, tolerance=0.2, package="covasim")],
    )


def growth(quick):
    small = QUICK_SIZE if quick else 40_000
    before, after = (best_time(partial(km.simulate, traced(n))) for n in (small, 10 * small))
    yield Finding("agents: ten times the people", after / before, "×", at_most=13)


def million(quick):
    km.simulate(traced(QUICK_SIZE if quick else 1_000_000))
    what = "agents: peak memory for a million people, tested and traced"
    yield Finding(what, peak_memory(), "MB", at_most=2000)


def million_on_a_campus(quick):
    size = QUICK_SIZE if quick else 1_000_000
    km.simulate("campus-levers", population={"campus": {"size": size}}, runs=1)
    what = "agents: peak memory for a campus of a million, with every measure"
    yield Finding(what, peak_memory(), "MB", at_most=2000)


CASES = [
    Comparison(
        work=f"agents: SIR on 100,000 nodes, {DAYS} days",
        engine="agents",
        prepare=sir_with_kermack,
        # One run a side has no standard error, so the tolerance stands for it.
        peers=[Peer("epiworldpy", sir_with_epiworldpy, at_least=5, aim=20, tolerance=0.05)],
    ),
    beside_covasim(40_000, LARGE),
    beside_covasim(400_000, LARGE),
    beside_covasim(40_000, USUAL),
    Study(growth),
    Study(million),
    Study(million_on_a_campus),
]
