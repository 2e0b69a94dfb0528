import numpy as np
import pytest
from scenarios import TWO_GROUPS, sir

import kermack as km
from kermack.views.blocks import format_number
from kermack.views.style import detached_axes


@pytest.fixture
def ax():
    return detached_axes()


def test_curves_are_medians_on_labelled_axes(ax):
    result = km.simulate(
        sir(population=TWO_GROUPS), engine="gillespie", runs=9, seed=1, unit="week"
    )
    assert result.plot(["I", "recovery"], ax=ax) is ax
    assert (
        ax.lines[0].get_ydata().tolist()
        == result.counts.sel(compartment="I").sum("group").median("run").values.tolist()
    )
    assert (
        ax.lines[1].get_ydata().tolist()
        == result.flows.sel(transition="recovery").sum("group").median("run").values.tolist()
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("Time (weeks)", "People", 4)


def test_groups_are_drawn_as_shares_against_dates(ax):
    result = km.simulate(sir(population=TWO_GROUPS), start="2021-05-01")
    result.plot(by_group=True, ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx(
        result.counts.sel(run=0, compartment="I", group="adult").values / 30
    )
    assert ax.lines[1].get_xdata()[3] == np.datetime64("2021-05-04")


def test_the_contact_matrix_keeps_its_rows_and_columns(ax):
    scenario = sir(population=TWO_GROUPS)
    assert km.contact_matrix(scenario).loc["child", "adult"] == 6
    assert (
        km.plot_contacts(scenario, ax=ax).images[0].get_array().tolist() == TWO_GROUPS["contacts"]
    )


@pytest.mark.filterwarnings("ignore:.*has not ended")
def test_a_sweep_is_a_curve_a_heat_map_or_a_ranking():
    sweep = {"parameters.beta": [0.9, 0.3, 0.6]}
    curve = km.compare(sir(sweep=sweep))
    line = curve.plot_sweep("peak", ax=detached_axes()).lines[0]
    assert line.get_xydata().tolist() == [
        [beta, curve.table.peak[f"beta={beta}"]] for beta in (0.3, 0.6, 0.9)
    ]
    grid = km.compare(sir(sweep=sweep | {"parameters.gamma": [0.1, 0.2]}))
    cells = grid.plot_sweep(ax=detached_axes()).images[0].get_array()
    assert cells[1, 0] == grid.table.infections["beta=0.9, gamma=0.2"]
    cube = km.compare(sir(sweep={"initial.I": [10, 11], **sweep, "parameters.gamma": [0.2, 0.25]}))
    rows = cube.plot_sweep(ax=detached_axes()).get_yticklabels()
    assert [label.get_text() for label in rows] == ["initial.I", "gamma", "beta"]


def test_jupyter_shows_tables_and_pictures_with_names_escaped():
    comparison = km.compare(sir(alternatives={"<b>a</b>": {}}))
    for shown in (comparison, comparison.results["baseline"]):
        html = shown._repr_html_()
        assert "<table" in html
        assert "data:image/svg+xml" in html
        assert "<b>" not in html


def test_an_unknown_curve_is_named(ax):
    with pytest.raises(km.ScenarioError, match="did you mean 'recovery'"):
        km.simulate(sir()).plot("recover", ax=ax)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1.66923, "1.669"),
        (1234567.8, "1,234,568"),
        (-0.0, "0"),
        (np.nan, "–"),
        (None, "–"),
        (np.int64(7), "7"),
    ],
)
def test_numbers_as_people_read_them(value, text):
    assert format_number(value) == text
