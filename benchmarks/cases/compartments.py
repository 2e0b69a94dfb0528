"""The compartment engines against diffrax, epydemix, NumPy, rebop and SciPy, and one another."""

import warnings
from functools import partial

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Peer, Timed

GROUPS, DAYS, PEOPLE, CASES_A_GROUP = 16, 200, 10_000_000, 10
BETA, SIGMA, GAMMA = 0.04, 0.25, 0.2
SIZES = np.full(GROUPS, PEOPLE // GROUPS)
_AGE_GAPS = np.abs(np.subtract.outer(np.arange(GROUPS), np.arange(GROUPS)))
CONTACTS = 0.3 + 3 * np.exp(-_AGE_GAPS.astype(float))
SIR = {"size": 10_000, "cases": 10, "beta": 0.5, "gamma": 0.25}


def seir(**sections):
    groups = {f"g{k}": int(size) for k, size in enumerate(SIZES)}
    return km.load(
        {
            "model": "seir",
            "parameters": {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA},
            "population": {"groups": groups, "contacts": CONTACTS.tolist()},
            "initial": {"I": CASES_A_GROUP * GROUPS},
            "simulation": {"until": DAYS, "seed": 1, "workers": 1},
            **sections,
        }
    )


def headlines(result):
    return {"attack rate": result.outcomes["attack_rate"], "peak": result.outcomes["peak"]}


def chain_runs(quick):
    return 100 if quick else 1000


def chain_with_kermack(quick):
    scenario = seir()

    def call():
        with warnings.catch_warnings(action="ignore", category=km.KermackWarning):  # of step bias
            return km.simulate(scenario, engine="binomial", dt=1, runs=chain_runs(quick))

    return Timed(call, headlines)


def chain_with_epydemix(quick):
    from epydemix import EpiModel
    from epydemix.population import Population

    population = Population()
    population.add_population(SIZES)
    population.add_contact_matrix(CONTACTS)
    model = EpiModel(compartments=list("SEIR"))  # without its default population it downloads one
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (BETA, "I"))
    model.add_transition("E", "I", "spontaneous", SIGMA)
    model.add_transition("I", "R", "spontaneous", GAMMA)
    cases, runs = np.full(GROUPS, CASES_A_GROUP), 5 if quick else 50
    initial = {"S": SIZES - cases, "E": 0 * cases, "I": cases, "R": 0 * cases}
    first = np.datetime64("2020-01-01")

    def call(runs=runs):
        return model.run_simulations(str(first), str(first + DAYS - 1), initial, Nsim=runs, rng=1)

    return Timed(
        call,
        lambda found: {
            "attack rate": 1 - found.get_stacked_compartments()["S_total"][:, -1] / PEOPLE
        },
        scale=chain_runs(quick) / runs,
        sample=f"{runs} runs",
        warm_up=lambda: call(1),
    )


def chain_with_numpy(quick, steps_a_day=1, share=1):
    """It times a `share` of the runs."""
    runs = round(share * chain_runs(quick))

    def call():
        generator = np.random.default_rng(1)
        counts = np.zeros((DAYS + 1, 4, runs, GROUPS), np.int64)
        flows = np.zeros((DAYS + 1, 3, runs, GROUPS), np.int64)
        counts[0, 0], counts[0, 2] = SIZES - CASES_A_GROUP, CASES_A_GROUP
        moved = np.empty_like(flows[0])
        for day in range(1, DAYS + 1):
            counts[day] = counts[day - 1]
            now = counts[day]
            for _ in range(steps_a_day):
                hazards = BETA * (now[2] / SIZES) @ CONTACTS.T, SIGMA, GAMMA
                for stage, hazard in enumerate(hazards):
                    moved[stage] = generator.binomial(now[stage], -np.expm1(-hazard / steps_a_day))
                now[:3] -= moved
                now[1:] += moved
                flows[day] += moved
        return counts

    def outcome(counts):
        peaks = counts[:, 1:3].sum(axis=(1, 3)).max(axis=0)
        return {"attack rate": 1 - counts[-1, 0].sum(axis=1) / PEOPLE, "peak": peaks}

    return Timed(call, outcome, 1 / share, f"{runs} runs" * (share < 1))


def at_its_chosen_step(engine):
    def prepare(quick):
        scenario = seir()
        return Timed(
            lambda: km.simulate(scenario, engine=engine, runs=chain_runs(quick)), headlines
        )

    return prepare


def events_with_kermack(quick):
    scenario = km.load(
        {
            "model": "sir",
            "parameters": {"beta": SIR["beta"], "gamma": SIR["gamma"]},
            "population": {"size": SIR["size"]},
            "initial": {"I": SIR["cases"]},
            "simulation": {"engine": "gillespie", "until": DAYS, "seed": 1, "workers": 1},
        }
    )
    return Timed(lambda: km.simulate(scenario, runs=200 if quick else 2000), headlines)


def events_with_rebop(quick):
    import rebop

    model, size, runs = rebop.Gillespie(), SIR["size"], 50 if quick else 500
    model.add_reaction(SIR["beta"] / size, ["S", "I"], ["I", "I"])
    model.add_reaction(SIR["gamma"], ["I"], ["R"])
    initial = {"S": size - SIR["cases"], "I": SIR["cases"]}
    return Timed(
        lambda: [model.run(initial, tmax=DAYS, nb_steps=DAYS, rng=run) for run in range(runs)],
        lambda found: {"attack rate": [1 - int(run.S[-1]) / size for run in found]},
        scale=(200 if quick else 2000) / runs,
        sample=f"{runs} runs",
    )


def swept_rates(quick):
    return np.linspace(0.03, 0.08, 100 if quick else 1000)


def sweep_with_kermack(quick):
    scenario = seir(sweep={"parameters.beta": swept_rates(quick).tolist()})

    def outcome(comparison):
        swept = list(comparison.results.values())[-len(swept_rates(quick)) :]
        return {"attack rate": np.mean([each.outcomes["attack_rate"][0] for each in swept])}

    def call():
        with warnings.catch_warnings(action="ignore", category=km.KermackWarning):  # some go on
            return km.compare(scenario, engine="ode", rtol=1e-6)

    return Timed(call, outcome)


def sweep_with_lsoda(quick):
    from scipy.integrate import solve_ivp

    def slopes(time, state, beta):
        susceptible, exposed, infectious, _ = state.reshape(4, GROUPS)
        infections = beta * susceptible * (CONTACTS @ (infectious / SIZES))
        onsets, recoveries = SIGMA * exposed, GAMMA * infectious
        return np.concatenate([-infections, infections - onsets, onsets - recoveries, recoveries])

    cases, times = np.full(GROUPS, CASES_A_GROUP), np.arange(DAYS + 1)
    initial = np.concatenate([SIZES - cases, 0 * cases, cases, 0 * cases])
    rates = swept_rates(quick)[2::5]  # evenly spread, with the same mean

    def solve(beta):
        return solve_ivp(slopes, (0, DAYS), initial, "LSODA", times, args=(beta,), rtol=1e-6)

    return Timed(
        lambda: [solve(beta) for beta in rates],
        lambda found: {
            "attack rate": np.mean([1 - each.y[:GROUPS, -1].sum() / PEOPLE for each in found])
        },
        scale=5,
        sample=f"{len(rates)} parameter sets",
    )


def sweep_with_diffrax(quick):
    """It saves the counts alone, where Kermack keeps the flows too."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def slopes(time, state, beta):
        susceptible, exposed, infectious, _ = state
        infections = beta * susceptible * (CONTACTS @ (infectious / SIZES))
        onsets, recoveries = SIGMA * exposed, GAMMA * infectious
        return jax.numpy.stack([-infections, infections - onsets, onsets - recoveries, recoveries])

    cases = np.full(GROUPS, float(CASES_A_GROUP))
    initial = jax.numpy.stack([SIZES - cases, 0 * cases, cases, 0 * cases])

    @jax.jit
    @jax.vmap
    def solve(beta):
        return diffrax.diffeqsolve(
            *(diffrax.ODETerm(slopes), diffrax.Tsit5(), 0, DAYS, None, initial, beta),
            saveat=diffrax.SaveAt(ts=np.arange(DAYS + 1.0)),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        ).ys

    return Timed(
        lambda: solve(swept_rates(quick)).block_until_ready(),
        lambda found: {"attack rate": 1 - found[:, -1, 0].sum(axis=1).mean() / PEOPLE},
    )


CASES = [
    Comparison(
        work="Tau-leap: 16-group SEIR, N = 1e7, 200 days at its chosen step, 1,000 runs",
        engine="tau-leap",
        prepare=at_its_chosen_step("tau-leap"),
        peers=[
            Peer(
                "`binomial` at its chosen step",
                at_its_chosen_step("binomial"),
                at_least=6,
                aim=15,
                tolerance=0.01,
                package="kermack",
            ),
            Peer(  # with the step that `binomial` needs for the same 1%
                "a chain binomial in NumPy",
                partial(chain_with_numpy, steps_a_day=25, share=0.2),
                tolerance=0.01,
                package="numpy",
            ),
        ],
    ),
    Comparison(
        work="Chain binomial: 16-group SEIR, N = 1e7, 200 steps of 1, 1,000 runs",
        engine="binomial",
        prepare=chain_with_kermack,
        peers=[
            Peer("epydemix", chain_with_epydemix, at_least=150, aim=500),
            Peer("NumPy over runs", chain_with_numpy, at_least=2, package="numpy"),
        ],
    ),
    Comparison(
        work="Gillespie: SIR, N = 10,000, daily output, 2,000 runs",
        engine="gillespie",
        prepare=events_with_kermack,
        peers=[Peer("rebop", events_with_rebop, at_least=10, aim=30)],
    ),
    Comparison(
        work="ODE: 16-group SEIR, rtol 1e-6, a sweep of 1,000 parameter sets",
        engine="ode",
        prepare=sweep_with_kermack,
        peers=[
            Peer("diffrax", sweep_with_diffrax, at_least=3, aim=8, tolerance=1e-5),
            Peer(
                "SciPy LSODA",
                sweep_with_lsoda,
                at_least=30,
                aim=100,
                tolerance=1e-4,
                package="scipy",
            ),
        ],
    ),
]
