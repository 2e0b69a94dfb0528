"""The controls rewrite the text, and the text decides what is shown."""

import re

import pytest

from kermack.lab.pickers import POPULATION_LABELS
from kermack.lab.rewriting import rewritten
from kermack.scenario import library


def test_a_slider_changes_its_number_and_nothing_else(page):
    before = page.text
    page.do("set", 0.8, path=["parameters", "beta"])
    assert page.text == before.replace("beta: 0.5", "beta: 0.8")
    assert page.answer.headlines[0].value == "3.20"


@pytest.mark.parametrize("name", library.examples())
def test_rewriting_keeps_an_example_as_it_is_written(name):
    text = library.examples()[name].read_text("utf-8")
    assert rewritten(text, {}).split() == text.split()


@pytest.mark.parametrize(
    "text",
    [
        '{\n\t"model": "sir",\n\t"population": {"size": 100}\n}',
        "model: sir\npopulation: {size: 1e2}\nparameters:\n",
        "model: sir\npopulation: {size: 100}\nparameters: {<<: {beta: 1}}",
        "model: sir\npopulation: {size: 100}\nparameters: {beta: '2 * gamma'}",
    ],
)
def test_controls_work_however_the_text_is_written(page, text):
    page.do("type", text, wait=False).do("set", 1e-5, path=["parameters", "beta"], wait=False)
    scenario = page.session.draft.scenario
    assert scenario.parameters == {"beta": 1e-5, "gamma": 0.25}
    assert scenario.section("population").plain() == {"size": 100}


def test_a_mistake_is_marked_on_its_line_and_undone(page):
    good = page.text
    page.do("type", good.replace("{I: 5}", "{J: 5}"))
    line, message = page.parts["mistake"]
    assert line == 7
    assert "unknown compartment 'J'" in message
    assert page.parts["stale"]
    assert "Table" not in page.words("files")
    page.do("undo")
    assert (page.text, page.error, page.parts["stale"]) == (good, "", False)


def test_broken_text_is_neither_rewritten_nor_lost(page):
    page.do("type", "model: [sir").do("set", 1, path=["parameters", "beta"])
    assert "not valid YAML" in page.error
    assert page.download("scenario") == ("scenario.yaml", b"model: [sir")


def test_a_drag_is_undone_as_one(page):
    before = page.text
    for value in (0.6, 0.7, 0.8):
        page.set("parameters.beta", value, drag=1, wait=False)
    page.set("parameters.beta", 0.9, drag=2)
    assert "beta: 0.8" in page.do("undo").text
    assert page.do("undo").text == before


def test_each_pause_in_typing_is_undone_and_redone(page):
    texts = [page.text + "# " + words for words in ("one", "one two", "one two three")]
    page.do("tab", "data")
    for text in texts:
        page.do("type", text)
    assert [page.do(action).text for action in ("undo", "undo", "redo")] == [
        texts[1],
        texts[0],
        texts[1],
    ]
    assert page.set("parameters.beta", 1).do("redo").text != texts[2]


@pytest.mark.parametrize("kind", POPULATION_LABELS)
def test_another_population_keeps_r0(page, kind):
    import kermack as km

    page.do("tab", "fit").do("population", kind)  # a tab that runs nothing unasked
    assert km.analyze(page.session.draft.scenario).r0 == pytest.approx(2)


@pytest.mark.parametrize("name", library.models())
def test_every_built_in_model_opens_with_sliders(page, name):
    from kermack.lab.work import checked

    page.do("tab", "compare").do("open", f"model:{name}")
    checked(page.session.draft)
    assert 'type="range"' in page.parts["side"]


def test_vaccination_averts_what_the_final_size_equation_says(page):
    import numpy as np
    from scipy.optimize import brentq

    def infections(susceptible):
        return brentq(lambda z: susceptible * -np.expm1(-2 * (z + 5) / 1000) - z, 1, 1000)

    page.do("tab", "compare").do("set", 400, path=["simulation", "until"])
    page.do("intervene", "Vaccinate")
    page.do("set", 0.2, path=["alternatives", "Vaccinate", "interventions", 0, "fraction"])
    assert page.answer.headlines[1].value == f"{infections(995) - infections(0.8 * 995):.0f}"
    page.do("withdraw", name="Vaccinate")
    assert "alternatives" not in page.text
    assert "Add an intervention" in page.words("lead")


def test_every_intervention_on_offer_is_valid(page):
    from kermack.lab.interventions import offers
    from kermack.lab.work import alternatives_of, checked

    page.do("tab", "fit").do("population", "country")
    offered = list(offers(page.session.draft))
    for offer in [*offered, "Lockdown"]:
        page.do("intervene", offer)
    scenario = checked(page.session.draft, alternatives_of)
    assert list(scenario.section("alternatives").value) == [*offered, "Lockdown 2"]
    assert "Close school" in offered


def test_warnings_are_shown_while_they_hold(page):
    lopsided = "{groups: {a: 100, b: 900}, contacts: [[1, 5], [5, 1]]}"
    page.do("type", page.text.replace("{size: 1000}", lopsided))
    assert "Warning" in page.words("status")
    page.do("set", 0.1, path=["parameters", "beta"])  # the population is not built again
    assert "Warning" in page.words("status")
    assert "Warning" not in page.do("population", "mixed").words("status")


def test_a_slider_builds_no_population_again_but_a_changed_file_does(page, folder):
    import os

    from kermack.plan.build import population_of

    (folder / "groups.csv").write_text("group,size\na,100\nb,300\n")
    page.do("tab", "fit").do("type", page.text.replace("size: 1000", "groups: groups.csv"))
    built = population_of(page.session.draft.scenario)
    page.do("set", 0.6, path=["parameters", "beta"])
    assert population_of(page.session.draft.scenario) is built
    (folder / "groups.csv").write_text("group,size\na,100\nb,500\n")
    os.utime(folder / "groups.csv", (1e9, 1e9))
    page.do("set", 0.7, path=["parameters", "beta"])
    assert population_of(page.session.draft.scenario).sizes.sum() == 600


def test_a_compartment_that_dwarfs_the_rest_is_hidden_until_it_is_asked_for(page):
    def shown():
        return {x["legendgroup"] for x in page.charts()[0]["data"] if x["visible"] is True}

    assert shown() == {"S", "I", "R"}
    page.set("population.size", 10**9)
    assert shown() == {"I", "R"}
    assert "Click S in the legend" in page.words("lead")
    page.do("choose", "S", name="curve")
    assert shown() == {"S"}


BLOCK_STYLE = """\
description: >
  A # in a text is no comment.
model: sir
population:  # who
  # counted in 2021
  size: 1000  # the census
  contacts: 2  # a survey

# The first cases.
initial:
  I: 5
simulation:
  until: 40
  engine: ode  # for speed

# What might be done.
alternatives:
  masks:  # from the council
    parameters:
      beta: 0.2  # a guess
  # The second plan.
  more masks:
    extends: masks
  other:
    parameters:
      gamma: 1  # hopeful

# The end.
"""


@pytest.mark.parametrize(
    "event",
    [
        {"action": "population", "value": "erdos-renyi"},
        {"action": "population", "value": "country"},
        {"action": "engine", "value": ""},
        {"action": "engine", "value": "gillespie"},
        {"action": "withdraw", "name": "other"},
        {"action": "withdraw", "name": "more masks"},
    ],
)
def test_no_control_loses_a_comment(page, event):
    page.do("tab", "data").do("type", BLOCK_STYLE).do(**event)
    assert (page.error, page.text != BLOCK_STYLE) == ("", True)
    assert sorted(re.findall("#.*", page.text)) == sorted(re.findall("#.*", BLOCK_STYLE))
    assert page.text.index("# counted") < page.text.index("# The first cases.\ninitial:")
    assert page.session.draft.scenario.description == "A # in a text is no comment."


@pytest.mark.parametrize("opened", ["{size: 1000", "{groups: [1, 2}", '"size'])
def test_an_unclosed_bracket_is_marked_on_its_own_line(page, opened):
    assert page.do("type", page.text.replace("{size: 1000}", opened)).parts["mistake"][0] == 6


def test_a_missing_comma_is_marked_where_it_is_and_not_at_its_bracket(page):
    assert page.do("type", '{\n"model": "sir",\n"name": "a" "b": 1\n}').parts["mistake"][0] == 3
