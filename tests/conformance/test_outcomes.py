"""Outcomes are what NumPy makes of the trajectories: on every engine, and under every `keep`."""

import numpy as np
import pandas as pd
import pytest
from conformance.case import GROUPS, go, move, scenario
from conformance.checks import curve
from conformance.subjects import STEP_WARNING, subjects

import kermack as km

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{STEP_WARNING}")

WARD = scenario(
    "SHRV",
    move("S", "V", count=20, start=1, name="doses"),
    {"parameter": "price", "value": 5, "start": 2},
    admission=go("S", "H", rate="k"),
    discharge=go("H", "R", rate=0.5),
    infected="H",
    population=GROUPS,
    parameters={"price": 2, "risk": [0.1, 0.4], "capacity": 55},
    simulation={"until": 4, "every": 0.5},
) | {
    "uncertain": {"k": {"dist": "uniform", "low": 0.1, "high": 0.6}},
    "outcomes": {
        "last": "final(R + V)",
        "beds": "peak(H)",
        "busiest": "peak_time(admission)",
        "full": "beds > capacity",
        "fills": "first(H > capacity)",
        "time_full": "time_with(H > capacity)",
        "share": "at(H / N, 1)",
        "weighted": "sum(risk * admission)",
        "cost": "sum(price * H + doses) / k",
        "children": {"value": "sum(admission)", "groups": "child"},
    },
}


def by_hand(result):
    times, beds = result.times, curve(result, "H")
    admitted, is_full = result.flows.sel(transition="admission").values, beds > 55
    bed_days = 0.5 * (beds * np.where(times >= 2, 5, 2))[:, 1:].sum(axis=1)
    return pd.DataFrame(
        {
            "infections": admitted.sum(axis=(1, 2)),
            "attack_rate": admitted.sum(axis=(1, 2)) / 200,
            "peak": beds.max(axis=1),
            "peak_time": times[beds.argmax(axis=1)],
            "last": curve(result, "R")[:, -1] + 20,
            "beds": beds.max(axis=1),
            "busiest": times[admitted.sum(axis=2).argmax(axis=1)],
            "full": is_full.any(axis=1),
            "fills": [times[row][0] if row.any() else np.nan for row in is_full],
            "time_full": 0.5 * is_full.sum(axis=1),
            "share": beds[:, 2] / 200,
            "weighted": admitted.sum(axis=1) @ [0.1, 0.4],
            "cost": (bed_days + 20) / result.draws["k"].to_numpy(),
            "children": admitted[:, :, 0].sum(axis=1),
        }
    )


@subjects()
@pytest.mark.parametrize("is_resumed", [False, True], ids=["whole", "resumed"])
def test_outcomes_are_the_same_under_every_keep(subject, is_resumed):
    def run(**settings):
        settings |= {"runs": 12, "dt": 0.25 if subject.can.steps else None}
        if is_resumed:
            return subject.run(WARD, until=1.5, **settings).resume(4)
        return subject.run(WARD, **settings)

    whole = run()
    assert 0 < whole.outcomes["full"].mean() < 1
    assert list(whole.outcomes) == list(by_hand(whole))
    np.testing.assert_allclose(whole.outcomes, by_hand(whole).astype(float), rtol=1e-7)
    for keep in ("quantiles", "outcomes"):
        pd.testing.assert_frame_equal(run(keep=keep, workers=2).outcomes, whole.outcomes)


@subjects()
def test_tallies_are_outcomes_where_they_are_kept(subject):
    ill = scenario("SIR", recovery=go("I", "R", rate=0.1), infected="I", initial={"I": 50})
    ill["outcomes"] = {"used": "sum(tests)", "rooms": "peak(isolated)"}
    if not subject.can.personal:
        with pytest.raises(km.ScenarioError, match=r"outcomes\.used: .*'tests'.*'agents'"):
            subject.run(ill)
        return
    ill["interventions"] = [{"testing": {"every": 2}}]
    measures = subject.run(ill, runs=3).measures
    found = subject.run(ill, runs=3, keep="outcomes").outcomes
    assert found["used"].tolist() == measures["tests"].sum("time").values.tolist()
    assert found["rooms"].tolist() == measures["isolated"].max("time").values.tolist()
    assert found["rooms"].min() > 0
