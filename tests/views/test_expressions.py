"""Plots of expressions, single runs and chosen alternatives, and how they are laid out."""

import numpy as np
import pytest
from matplotlib import pyplot
from scenarios import TWO_GROUPS, sir

import kermack as km
from kermack.scenario.expressions import as_text, parse
from kermack.views.style import detached_axes

VECTORS = {
    "compartments": ["S", "I", "D", "Sv", "Iv"],
    "outside": ["D", "Sv", "Iv"],
    "transitions": {
        "bite": {"from": "S", "to": "I", "rate": "0.0002 * Iv"},
        "feed": {"from": "Sv", "to": "Iv", "rate": "0.3 * I / N"},
        "death": {"from": "I", "to": "D", "rate": 0.05},
    },
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_expression_with_single_runs_and_a_level():
    raised = [{"parameter": "price", "factor": 2, "start": 10}]
    scenario = sir(population=TWO_GROUPS, interventions=raised)
    scenario["parameters"] = scenario["parameters"] | {"price": 3}
    result = km.simulate(scenario, engine="gillespie", runs=5, seed=1, until=20)
    ax = result.plot("price * I - R", runs=2, bands=False, line=450, ax=detached_axes())
    people = result.counts.sum("group")
    exact = np.where(result.times < 10, 3, 6) * people.sel(compartment="I") - people.sel(
        compartment="R"
    )
    median, first, second, level = (np.asarray(line.get_ydata()).tolist() for line in ax.lines)
    assert (median, [first, second]) == (
        np.median(exact, axis=0).tolist(),
        exact[:2].values.tolist(),
    )
    assert (level, len(ax.collections), ax.get_ylabel()) == ([450, 450], 0, "price * I - R")
    assert result.plot("infection", ax=detached_axes()).get_ylabel() == "infection, a day"
    chance = result.plot("I > 100", ax=detached_axes()).lines[0].get_ydata()
    assert chance.tolist() == (people.sel(compartment="I") > 100).mean("run").values.tolist()


def test_many_alternatives_get_a_panel_each_and_some_can_be_chosen():
    comparison = km.compare("awareness")
    panels = comparison.plot().figure.axes
    assert [ax.get_title("left") for ax in panels] == list(comparison.results)
    assert len({ax.get_ylim() for ax in panels}) == 1
    assert panels[0].get_ylim()[1] > comparison.table["peak"].max()
    ax = comparison.plot("I / N", only=["beta_a=8", "baseline"])
    assert (len(ax.figure.axes), labels(ax)) == (1, ["beta_a=8", "baseline"])
    with pytest.raises(km.ScenarioError, match="did you mean 'baseline'"):
        comparison.plot(only=["base line"])


def test_scales_that_differ_get_a_panel_each():
    panels = km.simulate("hospital-beds", runs=2).plot(line=450).figure.axes
    assert labels(panels[-1]) == ["H", "D"]
    assert [bool(ax.texts) for ax in panels] == [False] * (len(panels) - 1) + [True]
    small = {"village": {"population": {"size": 12}}}
    town, village = (
        km.compare(sir(population={"size": 10**5}, alternatives=small)).plot().figure.axes
    )
    assert town.get_ylim()[1] > 100 * village.get_ylim()[1]


def test_vectors_have_their_own_axis_and_compartments_their_own_colour():
    scenario = sir(model=VECTORS, parameters={}, initial={"I": 10, "Sv": 900})
    result = km.simulate(scenario)
    people, vectors = result.plot(ax=detached_axes()).figure.axes
    assert [line.get_label() for line in vectors.lines] == ["Sv", "Iv"]
    assert labels(result.plot().figure.axes[-1]) == ["Sv", "Iv"]
    seir = km.simulate(sir(model="seir")).plot(ax=detached_axes())
    here, there = (
        {line.get_label(): line.get_color() for line in ax.lines} for ax in (people, seir)
    )
    assert here["I"] == there["I"]
    assert len(set(there.values())) == 4


def test_thirty_compartments_leave_room_for_the_axes():
    names = [f"compartment_{k}" for k in range(30)]
    steps = {f"t{k}": {"from": names[k], "to": names[k + 1], "rate": 0.4} for k in range(29)}
    model = {"compartments": names, "transitions": steps}
    ax = km.simulate(sir(model=model, parameters={}, initial={})).plot(ax=detached_axes())
    ax.figure.draw_without_rendering()
    assert len(set(labels(ax))) == 30
    assert ax.get_position().width * ax.get_position().height > 0.35


@pytest.mark.parametrize(
    "text", ["a - (b - c) * 2", "-(a + b) ** 2", "(a ** b) ** c", "not (a or b) and min(a, 1) < 2"]
)
def test_an_expression_is_written_as_it_reads(text):
    assert as_text(parse(text)) == text
