"""What summaries say, above all where a bare figure would mislead."""

import datetime
import json
import re
from pathlib import Path

import pytest
from scenarios import sir
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app
from kermack.scenario.calendar import Calendar
from kermack.views import html, numbers
from kermack.views.blocks import Chart, Drawing
from kermack.views.comparisons import comparison_sections, full_comparison_sections
from kermack.views.style import detached_axes

HERE = Path(__file__).parent
HALVED = {"halved": {"interventions": [{"parameter": "beta", "factor": 0.5}]}}


def kermack(*arguments):
    """What it prints, with runs of spaces as one."""
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return " ".join(outcome.output.split())


def test_infections_that_are_only_delayed_draw_a_warning():
    said = kermack("compare", HERE / "delayed-not-averted.yaml")
    assert re.search(
        r"warning: \S+:\d+: simulation.until: the epidemic has not ended by day 200", said
    )
    assert re.search(r"Against baseline, by day 200:.* averted", said)
    in_the_end = km.compare(HERE / "delayed-not-averted.yaml", until=1000, keep="outcomes")
    assert in_the_end.table["infections_averted"].max() < 1000


@pytest.mark.parametrize("keep", ["trajectories", "outcomes"])
@pytest.mark.parametrize("until", [100, 130], ids=["about to rebound", "rebounding unseen"])
def test_an_epidemic_that_is_held_back_has_not_ended(keep, until):
    lockdown = {"interventions": [{"parameter": "beta", "factor": 0.4, "start": 3, "end": 100}]}
    scenario = sir(
        population={"size": 1e9}, parameters={"beta": 1, "gamma": 0.5}, initial={"I": 1e5}
    )
    lockdown["interventions"][0]["factor"] = 0.4 if until == 100 else 0.25
    with pytest.warns(km.KermackWarning, match=f"not ended by day {until} under 'shut', so"):
        km.compare(scenario, alternatives={"shut": lockdown}, until=until, keep=keep)


def test_a_sweep_names_the_points_that_have_not_ended():
    with pytest.warns(km.KermackWarning, match="under 'beta=0.3', so"):
        km.compare(sir(sweep={"parameters.beta": [0.1, 0.3, 0.9]}), until=80)


def test_an_endemic_infection_is_called_endemic():
    scenario = sir(model="sirs", parameters={"beta": 0.8, "gamma": 0.2}, alternatives=HALVED)
    comparison = km.compare(scenario, until=1000)
    assert set(comparison.summary()["endings"].values()) == {"endemic"}
    assert "endemic" in repr(comparison)
    with pytest.warns(km.KermackWarning, match="has not ended"):
        km.compare(scenario, until=8)


def test_an_endemic_infection_has_shares_but_no_attack_rate_or_delay_of_its_peak():
    said = kermack("compare", "malaria")
    table = km.compare("malaria").table
    town, attack = table["town"], table["attack_rate"].iloc[0]
    assert f"no nets {town.iloc[0]:.1%} " in said
    assert f"nets on the farms {100 * (town.iloc[0] - town.iloc[1]):.1f} points " in said
    assert attack > 1
    assert re.search(rf"Infections per person .* {attack:.3g} ", said)
    assert "Attack rate" not in said
    assert "day 1,825 or later" in said
    assert "later by" not in said
    assert km.simulate("malaria", until=10).plot("I / N").get_ylabel() == "Share of people in I"


def test_a_difference_that_only_goes_the_other_way_is_worded_so():
    comparison = km.compare(sir(outcomes={"spared": "final(S)"}), alternatives=HALVED, until=2000)
    averted = comparison.table.loc["halved", "spared_averted"]
    assert averted < 0
    gains = comparison_sections(comparison)[0].blocks[2].frame
    assert gains.to_dict("list") == {"Spared: more by": [numbers.people(-averted)]}


def test_a_place_that_is_never_reached_has_no_time_of_its_peak():
    scenario = sir(population={"places": {"here": 900, "away": 100}}, initial={"I": {"here": 9}})
    comparison = km.compare(scenario, alternatives=HALVED, until=2000)
    (section,) = (x for x in comparison_sections(comparison) if x.title == "By group")
    assert section.blocks[-1].frame["away"].tolist() == [numbers.MISSING] * 2


def test_different_populations_are_compared_by_their_rates():
    said = kermack("compare", "uk-kenya")
    r0 = km.analyze("uk-kenya").r0
    assert f"United Kingdom 1,000,000 {round(r0, 2):g} 59.4%" in said
    assert "Against Kenya, by day 150" in said
    assert "321,387" not in said + repr(km.compare("uk-kenya"))
    *_, contacts, _ = full_comparison_sections(km.compare("uk-kenya"), km.load("uk-kenya"))
    titles = [ax.get_title("left") for ax in contacts.blocks[0].make().axes[:2]]
    assert titles == ["United Kingdom", "Kenya"]


def test_growth_games_show_new_cases_and_no_attack_rate():
    said = kermack("run", HERE / "growth-game.yaml")
    assert "New cases 12 " in said
    assert "Attack rate" not in said
    result = km.simulate(HERE / "growth-game.yaml")
    assert result.outcomes["infections"].item() == 0
    assert result.summary()["outcomes"]["attack_rate"]["mean"] is None
    assert "constant growth twin (on ode) 1 – – 12 " in kermack(
        "compare", "poker-chips", "--runs", 3
    )


def test_compare_says_when_it_has_not_fitted_and_can_fit(tmp_path):
    change = "--set", "alternatives.slower.parameters.gamma=0.6", "--engine", "ode", "--until", 60
    assert "Not fitted" in kermack("compare", "boarding-school", *change)
    assert "Not fitted" in kermack("run", "boarding-school", "--engine", "ode")
    km.fit("boarding-school").save(tmp_path / "fit.nc")
    saved, fitted = (
        json.loads(kermack("compare", *source, *change, "--runs", 5, "--json"))
        for source in ([tmp_path / "fit.nc"], ["boarding-school", "--fit"])
    )
    assert saved["table"] == fitted["table"]
    assert saved["notes"] == []
    assert saved["results"]["slower"]["runs"] == 5
    assert saved["results"]["slower"]["parameters"]["beta"]["mean"] == pytest.approx(1.67, abs=0.06)


def test_the_report_leads_with_the_answer(monkeypatch):
    comparison = km.compare("hospital-beds", runs=20)
    sections = full_comparison_sections(comparison, km.load("hospital-beds"))
    header, rows = sections[0].blocks[0].cells()
    assert header == ["", "Beds run out", "Most beds needed", "Time over capacity", "Deaths"]
    assert [row[:2] for row in rows] == [
        [k, f"{x:.0%}"] for k, x in comparison.table.overflow.items()
    ]
    assert sections[0].title == "Outcomes by 30 Sep 2027"
    charts = [block for block in sections[1].blocks if isinstance(block, Chart | Drawing)]
    beds, _, most, *_ = (chart.draw(detached_axes()) for chart in charts[:3])
    assert (beds.get_ylabel(), beds.lines[-1].get_ydata()[0]) == ("People in H", 450)
    assert (most.get_xlabel(), most.lines[-1].get_xdata()[0]) == ("Most beds needed", 450)
    assert re.search(r"<details><summary><h2>Method", html.as_html(sections[-1:]))


def test_the_command_writes_the_indices(tmp_path):
    change = "--runs", 16, "--set", "outcomes.y=2 * beta", "--out", tmp_path
    uncertain = {name: {"dist": "uniform", "low": 0.2, "high": 0.4} for name in ("beta", "gamma")}
    (tmp_path / "flu.json").write_text(json.dumps(sir(uncertain=uncertain)))
    assert re.search(
        r"beta gamma \S+ Y \d+% 0% ", kermack("sensitivity", tmp_path / "flu.json", *change)
    )
    assert (tmp_path / "sensitivity.csv").read_text().startswith("outcome,parameter,first,")


DAYS, DATED = Calendar(), Calendar("day", datetime.date(2024, 12, 1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (numbers.estimate(1234.5, 981.2, 1507.9), "1,230 (980 to 1,510)"),
        (numbers.estimate(52.3, 0, 12345, numbers.people), "52 (0 to 12,000)"),
        (numbers.estimate(0.5123, 0.4511, 0.5624, numbers.share), "51% (45% to 56%)"),
        (numbers.people(209.7), "210"),
        (numbers.duration(0.028, DAYS), "0 days"),
        (numbers.duration(-0.028, DAYS), "0 days"),
        (numbers.moment(84.49, DAYS), "day 84"),
        (numbers.moment(84.49, DAYS, every=0.1), "day 84.5"),
        (numbers.moment(84.49, DATED), "23 Feb 2025"),
        (numbers.span("9 Jan 2025", "3 Feb 2025"), "9 Jan to 3 Feb 2025"),
        (numbers.span("9 Jan 2024", "3 Jan 2025"), "9 Jan 2024 to 3 Jan 2025"),
        (numbers.span("1 day", "3 days"), "1 to 3 days"),
        (numbers.chance(0.997, 300), "over 99%"),
        (numbers.chance(0.01234, 10**6), "1.2%"),
    ],
)
def test_figures_have_the_digits_that_they_earn(text, expected):
    assert text == expected
