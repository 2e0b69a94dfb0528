"""Boston University's five sample scenarios, beside the figures that its stored runs give.

    python -m benchmarks.campus_study

prints the tables of docs/campus.md.
"""

import numpy as np

import kermack as km

SIZE, RUNS, IMPORTS = 3750, 64, 4
# Mean infections with the 10th and 90th percentiles, infections by day 30, and the daily peak.
PUBLISHED = {
    "1. Nothing": (3559, 3547, 3574, 3480, 419),
    "2. Masks and platoons": (2853, 2818, 2885, 2666, 253),
    "3. Smaller households": (2855, 2809, 2889, 2574, 207),
    "4. Attestation, weekly tests": (2506, 2480, 2534, 2091, 151),
    "5. Tracing": (1135, 1066, 1195, 474, 46),
}
PUBLISHED_SIZE = 3681
PUBLISHED_TRACING = {"tests": 57_881, "diagnoses": 957, "quarantine peak": 1154}


def study(doubled=True, clairvoyant=True):
    """Each scenario's population and interventions. The study's two quirks can be switched off."""
    tracing = {
        "probability": {"room": 1, "bathroom": 1, "floor": 0.3, "class": 0.3},
        "probability_if_susceptible": {"floor": 0.1, "class": 0.1},
        "delay": 1,
        "window": 1,
        "clairvoyant": clairvoyant,
    }
    added = [
        [{"imports": IMPORTS}],
        [{"masks": {"efficacy": 0.5, "layers": "class"}}, {"platoons": True}],
        [{"bathrooms": {"size": 10}}],
        [
            {"reporting": {"probability": 0.75, "sensitivity": 0.9, "turnaround": 1}},
            {"testing": {"every": 7, "sensitivity": 0.997, "turnaround": 1}},
        ],
        [{"tracing": tracing}, {"quarantine": {"days": 14, "exempt": "R"}}],
    ]
    population = {"campus": {"size": SIZE, "trials": 2 if doubled else 1}}
    common = km.load({"model": "covid", "population": population})
    interventions = []
    for name, measures, building in zip(PUBLISHED, added, (4, 1, 0, 0, 0), strict=True):
        interventions += measures
        yield (
            name,
            common.replace(
                interventions=[*interventions, {"layer": "building", "factor": building}],
                simulation={"start": "2020-09-02", "until": 108, "probability": "linear"},
            ),
        )


def simulate(scenario):
    return km.simulate(scenario, runs=RUNS, seed=1)


def figures(result):
    daily = result.flows.sel(transition="infection").sum("group").values
    totals = daily.sum(axis=1)
    # The study dates an infection to the day of exposure, and a flow shows on the next.
    by_day_30 = daily[:, :32].sum(axis=1).mean()
    return totals.mean(), *np.percentile(totals, (10, 90)), by_day_30, daily.max(axis=1).mean()


def cells(mean, low, high, by_day_30, peak, size):
    spread = f"{mean:,.0f} ({low:,.0f}–{high:,.0f})"
    return spread, f"{mean / size:.0%}", f"{by_day_30:,.0f}", f"{peak:,.0f}"


def row(*values):
    print("|", " | ".join(values), "|")


def main():
    row("scenario", "model", "infections (10th–90th)", "share", "by day 30", "daily peak")
    row(*["---"] * 6)
    for name, scenario in study():
        result = simulate(scenario)
        row(name, "study", *cells(*PUBLISHED[name], PUBLISHED_SIZE))
        row("", "Kermack", *cells(*figures(result), SIZE))
        sooner = simulate(scenario.replace(parameters={"latent_period": 3.6}))
        row("", "a day sooner", *cells(*figures(sooner), SIZE))
    print()
    row("scenario 5", *PUBLISHED_TRACING)
    row(*["---"] * 4)
    row("study", *(f"{value:,}" for value in PUBLISHED_TRACING.values()))
    for label, measures in (("Kermack", result.measures), ("a day sooner", sooner.measures)):
        totals = (measures[name].sum("time") for name in ("tests", "diagnoses"))
        by_run = (*totals, measures["quarantined"].max("time"))
        row(label, *(f"{values.mean().item():,.0f}" for values in by_run))
    print()
    row("mean infections", *(name[0] for name in PUBLISHED))
    row(*["---"] * 6)
    for label, quirks in {
        "both quirks": (True, True),
        "one trial a link": (False, True),
        "tracing on the result": (True, False),
        "neither quirk": (False, False),
    }.items():
        row(label, *(f"{figures(simulate(x))[0]:,.0f}" for _, x in study(*quirks)))


if __name__ == "__main__":
    main()
