"""The example `flusight`: its cost for one date, and its back-test beside the hub's own scores.

The hub's baseline, ensemble and final counts are read from ../shared/data/flusight. Without them,
skill is measured against Kermack's own flat baseline and the last vintage.
"""

from functools import partial
from pathlib import Path

import kermack as km
from benchmarks.harness import Finding, Study, clock, peak_memory

HUB = Path(__file__).parents[3] / "shared" / "data" / "flusight"
# The Wednesdays of the hub's first and last forecasts, and the most that the score may be.
SEASONS = {
    "2023-24": ("2023-10-11", "2024-05-01", 0.85),
    "2024-25": ("2024-11-20", "2025-05-28", 0.70),
}
QUICK = {"particles": 200, "combine": False}


def one_date(quick):
    km.forecast("flusight", as_of="2024-01-10", workers=1, **QUICK)
    start = clock()
    km.forecast("flusight", as_of="2025-01-15", workers=1, **(QUICK if quick else {}))
    yield Finding("forecast 52 places, one date", clock() - start, "s", at_most=30)
    yield Finding("the same, in peak memory", peak_memory(), "MB", at_most=1000)


def skill(scores):
    return scores.wis.sum() / scores.baseline_wis.sum(), 100 * scores.covered_95.mean()


def season(quick, name):
    first, last, at_most = SEASONS[name]
    dates = [first] if quick else {"from": first, "to": last}
    tested = km.backtest("flusight", dates, workers=1, **(QUICK if quick else {}))
    scores, notes = tested.scores, ["against Kermack's flat baseline", ""]
    if HUB.is_dir():
        truth, baseline = HUB / "admissions.csv.gz", HUB / "baseline.csv.gz"
        scores = km.score(tested, truth, baseline).dropna(subset="baseline_wis")
        same = scores[["reference_date", "location", "horizon"]]
        theirs = skill(km.score(HUB / "ensemble.csv.gz", truth, baseline).merge(same))
        notes = [f"the hub's ensemble: {x}" for x in (f"{theirs[0]:.3f}", f"{theirs[1]:.1f}%")]
    relative, held = skill(scores)
    what = f"FluSight {name}, {scores.reference_date.nunique()} weeks"
    yield Finding(f"{what}: WIS over the baseline's", relative, "", at_most, note=notes[0])
    yield Finding(f"{what}: 95% intervals hold", held, "%", at_least=88, note=notes[1])


CASES = [Study(one_date), *(Study(partial(season, name=name)) for name in SEASONS)]
