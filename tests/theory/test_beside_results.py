"""The effective reproduction number, and what summaries and plots say."""

import numpy as np
import pytest
from theory.scenarios import model, move, scenario, theory_of

import kermack as km
from kermack.scenario import library
from kermack.views import style
from kermack.views.blocks import Chart, Grid, Text
from kermack.views.theory import theory_beside_result, theory_sections

TOWN = {"size": 5000}


def susceptible_share(result):
    return result.counts.sel(compartment="S", group="all").values / 5000


@pytest.mark.parametrize("speed", [{"rate": 0.5, "by": "I"}, {"rate": "0.5 * I / (S + I + R)"}])
@pytest.mark.parametrize("engine", ["ode", "binomial"])
def test_effective_r_follows_the_susceptible(speed, engine):
    sir = model("S I R", infection=move("S", "I", **speed), recovery=move("I", "R", rate=0.25))
    runs = 1 if engine == "ode" else 6
    result = km.simulate(scenario(sir, TOWN, {"I": 2}), engine=engine, runs=runs, seed=1)
    found = result.effective_r()
    assert found.dims == ("run", "time")
    assert found.values == pytest.approx(2 * susceptible_share(result))


def test_effective_r_follows_time_and_interventions_also_from_a_file(tmp_path):
    cut = {"parameter": "beta", "factor": 0.5, "start": 10, "end": 20}
    km.simulate(scenario("sir", TOWN, None, [cut], beta="0.5 + t / 100")).save(tmp_path / "run.nc")
    result = km.read(tmp_path / "run.nc")
    t = result.times
    beta = (0.5 + t / 100) * np.where((t >= 10) & (t < 20), 0.5, 1)
    assert result.effective_r().values == pytest.approx(4 * beta * susceptible_share(result))


@pytest.mark.parametrize(
    "options", [{"engine": "ode"}, {"engine": "euler", "dt": 0.05, "every": 0.05}]
)
def test_effective_r_follows_a_threshold_that_outputs_never_show(options):
    shut = {"layer": "all", "factor": 0.1, "when": "I > 100", "lift": "I < 40"}
    study = scenario("sir", TOWN, {"I": 5}, [shut], beta=0.2, gamma=0.1)
    result = km.simulate(study, until=120, **options)
    grows = result.effective_r().values[0] > 1
    rises = np.diff(result.counts.sel(compartment="I", group="all").values[0]) > 0
    steady = grows[1:] == grows[:-1]
    assert (~steady).sum() >= 4
    assert (grows[:-1] == rises)[steady].all()


def test_effective_r_in_groups_is_the_spectral_radius():
    contacts = np.array([[2, 6], [2, 4]])
    population = {"groups": {"a": 1000, "b": 3000}, "contacts": contacts.tolist()}
    result = km.simulate(scenario("sir", population, beta=0.1), until=60)
    left = result.counts.sel(compartment="S").values[0]
    matrices = 0.4 * left[:, :, None] * contacts / [1000, 3000]
    assert result.effective_r().values[0] == pytest.approx(
        np.linalg.eigvals(matrices).real.max(axis=1)
    )


def test_effective_r_is_refused_on_a_network():
    result = km.simulate(scenario("sir", {"network": [[0, 1], [1, 2]]}), seed=1)
    with pytest.raises(km.ScenarioError, match="who is infected"):
        result.effective_r()


def test_theory_beside_stochastic_runs():
    study = scenario("sir", TOWN) | {"simulation": {"engine": "gillespie", "until": 250}}
    result = km.simulate(study, runs=400, seed=1)
    (section,) = theory_beside_result(km.analyze(study), result)
    table = next(block.frame for block in section.blocks if isinstance(block, Grid))
    shares = table.map(lambda text: float(text.partition("%")[0]))
    assert shares["Theory"].tolist() == pytest.approx([50, 79.7], abs=0.06)
    assert shares["Simulated"].iloc[0] == pytest.approx(50, abs=4 * 2.5)
    assert shares["Simulated"].iloc[1] == pytest.approx(79.7, abs=0.4)
    drawn = [b.draw(style.detached_axes()) for b in section.blocks if isinstance(b, Chart)]
    assert [ax.get_xlabel() for ax in drawn] == ["Time (days)", "Attack rate (%)"]
    assert {text.get_text() for text in drawn[0].texts} == {"Growth", "Peak", "Decline"}
    assert sum(bar.get_height() for bar in drawn[1].patches) == 400


def test_runs_that_end_early_are_not_passed_off_as_final():
    study = scenario("sir", TOWN)
    (section,) = theory_beside_result(km.analyze(study), km.simulate(study, until=30))
    assert any(isinstance(block, Text) and "not over" in block.text for block in section.blocks)


def test_the_diagram_shows_every_compartment_and_rate_apart():
    ax = theory_of("seirs").plot(ax=style.detached_axes())
    ax.figure.draw_without_rendering()
    assert {text.get_text() for text in ax.texts} == {*"SEIR", "β by I", "σ", "γ", "ω"}
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.filterwarnings("ignore:.*nobody ages")
@pytest.mark.parametrize("name", library.models())
def test_every_built_in_model_is_described(name):
    theory = km.analyze({"model": name, "population": {"country": "KEN", "size": 5000}})
    titles = [section.title for section in theory_sections(theory)]
    assert titles[:2] == ["Theory", "The model"]
    assert "R0" in repr(theory)


def test_jupyter_shows_the_numbers_and_the_reasons():
    page = theory_of("sis")._repr_html_()
    assert "50.0%" in page
    assert "no final size" in page
