"""Scores, against the definition and an independent library."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app
from kermack.forecasting.hubverse import LEVELS

PARTS = ["overprediction", "underprediction", "dispersion"]


def hub_table(values, levels=LEVELS, **tasks):
    """A forecast for the places 00, 01, ... from each row of `values`."""
    rows = [
        {"location": f"{place:02}", "output_type_id": level, "value": value}
        for place, row in enumerate(values)
        for level, value in zip(levels, row, strict=True)
    ]
    fixed = {"horizon": 0, "target_end_date": "2024-01-06", "output_type": "quantile"}
    return pd.DataFrame(rows).assign(**fixed | tasks)


def truth_table(counts):
    places = [f"{place:02}" for place in range(len(counts))]
    return pd.DataFrame({"date": "2024-01-06", "location": places, "value": counts})


def test_a_score_worked_by_hand():
    forecast = hub_table([[2, 6, 10, 14, 30]], [0.025, 0.25, 0.5, 0.75, 0.975])
    (row,) = km.score(forecast, truth_table([20])).itertuples()
    assert row.wis == pytest.approx(5.48)
    assert row.dispersion == pytest.approx((0.25 * 8 + 0.025 * 28) / 2.5)
    assert (row.overprediction, row.underprediction) == pytest.approx((0, (10 / 2 + 6) / 2.5))
    assert (row.absolute_error, row.covered_50, row.covered_95) == (10, False, True)


def test_wis_equals_that_of_scoringrules():
    import scoringrules  # slowly

    random = np.random.default_rng(1)
    values, counts = np.sort(random.gamma(3, 20, (60, 23))), random.gamma(1, 60, 60)
    scores = km.score(hub_table(values), truth_table(counts))
    lower, upper = values[:, :11], values[:, :11:-1]
    # Its NumPy backend adds the median itself, and not the median's error.
    theirs = scoringrules.weighted_interval_score(
        counts, values[:, 11], lower, upper, 2 * LEVELS[:11], backend="numba"
    )
    assert scores.wis.to_numpy() == pytest.approx(theirs)
    assert scores[PARTS].sum(axis=1).to_numpy() == pytest.approx(theirs)
    assert (scores[PARTS] > 0).any().all()


def test_a_hubs_folder_is_scored_by_model_against_a_baseline(tmp_path):
    for model, value in [("near", 11), ("far", 14)]:
        other_kind = hub_table([[1]], ["increase"], output_type="pmf")
        table = pd.concat([hub_table(np.full((2, 23), value)), other_kind])
        (tmp_path / "hub" / model).mkdir(parents=True)
        table.to_csv(tmp_path / "hub" / model / f"2024-01-06-{model}.csv", index=False)
    hub_table(np.full((1, 23), 12)).to_csv(tmp_path / "flat.csv", index=False)
    revised = [truth_table([n, n]).assign(as_of=f"2024-01-{n + 10}") for n in (10, 3)]
    pd.concat(revised).assign(location=[0, 1] * 2).to_csv(tmp_path / "truth.csv", index=False)
    hub, truth, flat, out = (str(tmp_path / x) for x in ("hub", "truth.csv", "flat.csv", "out"))
    done = CliRunner().invoke(app, ["score", hub, truth, "--baseline", flat, "--out", out])
    assert done.exit_code == 0, done.output
    by_model = json.loads(Path(out, "summary.json").read_text())["by_model_id"]
    assert [by_model[x]["relative_wis"] for x in ("near", "far")] == pytest.approx([0.5, 2])
    assert pd.read_csv(Path(out, "scores.csv")).baseline_wis.isna().tolist() == [False, True] * 2


def test_no_level_goes_missing_in_silence():
    table, truth = hub_table([range(23)] * 2), truth_table([30, 30])
    retyped = table.assign(output_type=["Quantile", *table.output_type[1:]])
    assert km.score(retyped, truth).wis.nunique() == 1
    with pytest.warns(km.KermackWarning, match="missing from 1 forecast,"):
        km.score(table[1:], truth)


ONE = hub_table(np.ones((1, 23)))


@pytest.mark.parametrize(
    ("forecasts", "truth", "message"),
    [
        (ONE.drop(columns="output_type"), truth_table([1]), "no column 'output_type'"),
        (ONE.assign(output_type="sample"), truth_table([1]), "no quantile forecasts"),
        (ONE.assign(output_type="quantiles"), truth_table([1]), "did you mean 'quantile'"),
        (ONE.assign(output_type_id=50), truth_table([1]), "between 0 and 1"),
        (pd.concat([ONE, ONE]), truth_table([1]), "twice"),
        (ONE, truth_table([1]).assign(date="2024-01-07"), "no count for any"),
        (ONE, pd.concat([truth_table([1]), truth_table([2])]), "two different counts"),
        (pd.concat([ONE.assign(target=x) for x in "ab"]), truth_table([1]), "which of the targets"),
    ],
)
def test_what_cannot_be_scored_is_refused(forecasts, truth, message):
    with pytest.raises(km.ScenarioError, match=message):
        km.score(forecasts, truth)
