"""No control gives a wrong answer, sticks, or speaks of the text's keys."""

import re

import pytest

from kermack.lab.interventions import offers

HOSPITAL = """\
model:
  compartments: [S, I, WELL, H]
  transitions:
    infection: {from: S, to: I, rate: 0.5, by: I}
    course: {from: I, to: {WELL: 0.9, H: 0.1}, rate: 0.25}
population: {size: 1000}
initial: {I: 5}
"""


def vaccinations(page, text):
    found = offers(page.do("tab", "compare").do("type", text).session.draft)
    return {name: offer["move"]["to"] for name, offer in found.items() if "move" in offer}


def test_vaccination_moves_nobody_into_hospital_unasked(page):
    assert vaccinations(page, HOSPITAL.replace("WELL", "R")) == {"Vaccinate": "R"}
    assert 'aria-label="into"' in page.do("intervene", "Vaccinate").parts["side"]
    assert vaccinations(page, HOSPITAL) == {"Vaccinate into WELL": "WELL", "Vaccinate into H": "H"}


def test_r0_is_that_of_the_runs_where_steps_change_it(open_page):
    page = open_page().set("simulation.runs", 40).do("engine", "icm")
    assert page.headline("R₀").value == "1.50"  # 0.5 a day, for (1 - 0.25) / 0.25 days
    assert "moves in steps of 1 day" in page.words("status")
    assert page.press("Use a short step").headline("R₀").value == "2.00"
    assert float(page.headline("Attack rate").value[:-1]) == pytest.approx(79.7, abs=3)


def test_r0_is_counted_in_simulated_outbreaks_only_when_asked(page):
    page.do("tab", "data").do("open", "example:workplace").set("simulation.runs", 2)
    assert "R₀" not in [each.label for each in page.do("tab", "explore").answer.headlines]
    assert "by simulation" in page.press("Count it in simulated outbreaks").headline("R₀").note


def test_contacts_come_back_with_a_well_mixed_population(page):
    page.do("tab", "data").do("open", "model:covid").do("population", "country")
    assert "take the place of 20 a day" in page.words("status")
    assert "population: {size: 1000, contacts: 20}" in page.do("population", "mixed").text


def test_size_and_engine_come_back_from_a_network(page):
    page.do("tab", "data").set("population.size", 10**6).do("population", "erdos-renyi")
    assert "People is now 5,000, in place of 1,000,000. The engine is now" in page.words("status")
    draft = page.do("population", "barabasi-albert").do("population", "mixed").session.draft
    assert (draft.plain("population"), draft.scenario.settings.engine) == ({"size": 10**6}, "ode")


def test_a_value_that_cannot_be_is_refused_and_the_controls_stay_true(page):
    before = page.do("tab", "compare").text
    assert page.set("simulation.runs", 0).words("status").startswith("Runs: expected a whole")
    assert page.text == before
    assert 'value="0.9"' in page.set("parameters.beta", 0.9).parts["side"]
    assert (
        "<fieldset disabled>" in page.do("type", before.replace("40", "40, runs: 0")).parts["side"]
    )


def test_a_sliders_range_comes_back_but_not_during_a_drag(page):
    def top():
        return float(re.search(r'max="([^"]*)"[^>]*aria-label="beta"', page.parts["side"])[1])

    page.do("tab", "compare")
    tops = [top()]
    for value, how in ((50, {}), (1, {"drag": 1}), (0.5, {})):
        page.set("parameters.beta", value, **how)
        tops.append(top())
    assert tops == [2, 200, 200, 2]


def test_every_intervention_has_a_headline(page):
    page.do("tab", "compare")
    for offer in (added := ["Cut contacts", "Lockdown", "Vaccinate", "Change beta"]):
        page.do("intervene", offer, wait=False)
    assert [each.label for each in page.do("tab", "compare").answer.headlines][1:] == added


def test_a_school_closure_without_schools_is_named_and_can_be_removed(page):
    page.do("tab", "compare").do("population", "country").do("intervene", "Close school")
    status = page.do("population", "mixed").words("status")
    assert status.startswith("“Close school”: ")
    assert "alternatives." not in status
    assert "alternatives" not in page.press("Remove it").text


def test_an_alternative_that_another_adds_to_stays(page):
    page.do("type", page.text + "alternatives: {a: {parameters: {beta: 1}}, b: {extends: a}}")
    assert page.do("withdraw", name="a").error == "“b” adds to “a”; remove “b” first"


def test_too_many_people_are_offered_the_equations(open_page):
    page = open_page().set("population.size", 6 * 10**7)
    assert page.words("status").startswith("Population: the lab takes at most")
    assert page.press("Use ode").headline("R₀").value == "2.00"


def test_a_threshold_gives_its_chance_and_its_line(open_page):
    page = open_page().set("initial.I", 1).set("simulation.runs", 2000).do("threshold", "R")
    page.do("level", 100)
    # One case starts a large outbreak with the chance 1 - 1 / R0.
    assert float(page.headline("R over 100").value[:-1]) == pytest.approx(50, abs=4.5)
    page.set("simulation.runs", 20).do("tab", "compare").do("intervene", "Lockdown")
    assert page.headline("Lockdown").more[-1].startswith("R over 100: ")
    assert [shape["y0"] for shape in page.charts()[0]["layout"]["shapes"]] == [100]
    assert "outcomes" not in page.do("threshold", "").text


def test_a_reports_chart_reaches_the_browser_with_its_values(page):
    page.do("tab", "compare").do("engine", "binomial").do("intervene", "Lockdown")
    runs = page.answer.found[1].results["Lockdown"].counts.sel(compartment="I").squeeze("group")
    drawn = next(x for x in page.charts()[0]["data"] if x.get("name") == "Lockdown")
    assert drawn["x"] == runs["time"].values.tolist()
    assert drawn["y"] == pytest.approx(runs.median("run").values)
    assert [high for _, high in drawn["customdata"]] == pytest.approx(
        runs.quantile(0.95, "run").values
    )
