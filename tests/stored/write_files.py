"""Writes one stored file of each kind in the present format: python tests/stored/write_files.py

Run it once for each new format version. Files of earlier versions are never rewritten.
"""

from pathlib import Path

import kermack as km
from kermack.results.netcdf import FORMAT_VERSION

SIR = {
    "model": "sir",
    "parameters": {"beta": 0.1, "gamma": 0.25},
    "population": {"groups": {"child": 100, "adult": 300}, "contacts": [[2, 6], [2, 4]]},
    "initial": {"I": 4},
    "simulation": {"engine": "gillespie", "start": "2020-03-01", "until": 10, "runs": 3, "seed": 1},
}
TRACED = SIR | {
    "population": {"network": [["ann", "bo"], ["bo", "cy"], ["cy", "di"]]},
    "initial": {"I": {"nodes": ["bo"]}},
    "interventions": [{"testing": {"every": 1}}],
}
# Arrivals at a steady rate: the best fit is the mean of the counts, 5.
ARRIVALS = {
    "model": "constant-growth",
    "population": {"size": 0},
    "simulation": {"until": 4, "seed": 1},
    "fit": {
        "data": {"day": [1, 2, 3, 4], "cases": [4, 7, 3, 6]},
        "observe": {"cases": "birth"},
        "priors": {"lambda": {"dist": "uniform", "low": 0, "high": 20}},
        "particles": 40,
    },
}

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT_VERSION}"
    folder.mkdir()
    km.simulate(SIR).save(folder / "result.nc")
    km.simulate(SIR, keep="quantiles").save(folder / "quantiles.nc")
    km.simulate(TRACED, engine="agents", events=True).save(folder / "agents.nc")
    km.compare(SIR, sweep={"parameters.beta": [0]}).save(folder / "comparison.nc")
    km.fit(ARRIVALS).save(folder / "least-squares.nc")
    posterior = km.fit(
        ARRIVALS, method="abc-smc", generations=3, checkpoint=folder / "checkpoint.nc"
    )
    posterior.save(folder / "abc.nc")
    km.backtest(ARRIVALS, [3], horizon=1, particles=100).save(folder / "forecast.nc")
