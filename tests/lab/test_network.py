"""One outbreak, an event at a time."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kermack.lab.replay import NOBODY


@pytest.fixture
def opened(page):
    return lambda name: page.do("tab", "network").do("open", f"example:{name}")


def drawn(page, chart=0):
    return {trace.get("legendgroup"): trace for trace in page.charts()[chart]["data"][::-1]}


def test_the_ten_chips_are_shown_with_the_pair_of_each_day(opened):
    page = opened("poker-chips").do("choose", 1, name="step")
    assert sorted(drawn(page)["S"]["text"] + drawn(page)["I"]["text"]) == [*"0123456789"]
    assert len(drawn(page)["Drawn"]["x"]) == 3  # two ends and a gap
    assert "are drawn" in page.words("lead")


def test_every_pair_of_chips_is_as_likely_and_passes_what_it_should(opened):
    page, pairs = opened("poker-chips"), Counter()
    for seed in range(12):
        replay = page.set("simulation.seed", seed).answer.found[1]
        meetings = [(at, step) for at, step in enumerate(replay.steps) if step.pair]
        assert [step.time for _, step in meetings] == list(range(1, len(meetings) + 1))
        for at, step in meetings:
            is_risky = {*replay.states(at - 1)[list(step.pair)]} == {0, 1}
            assert is_risky == (step.source != NOBODY)
            pairs.update(step.pair)
    expected = pairs.total() / 10
    assert max(abs(count - expected) for count in pairs.values()) < 4 * expected**0.5


def test_each_step_is_one_event_and_the_tree_grows(page):
    page.do("tab", "network").press("Put this model on a small network", "lead")
    result, replay = page.set("simulation.seed", 1).set("initial.I", 5).answer.found[:2]
    assert page.answer.step_slider.last == len(result.events)
    events = result.events.reset_index().dropna(subset="source")
    for number, event in enumerate(events.head(3).itertuples(), 1):
        page.do("choose", event.index + 1, name="step")
        assert page.answer.step_slider.words == f"{event.source} infects {event.person}."
        assert len(drawn(page, 1)["Cases"]["x"]) == 5 + number
        assert replay.states(event.index + 1).tolist() == [
            *result.transmission.states(event.time).cat.codes
        ]
        arrows, ill = drawn(page)["Infected"], drawn(page)["I"]
        at = ill["text"].index(str(event.person))
        assert (arrows["x"][-2], arrows["y"][-2]) == (ill["x"][at], ill["y"][at])
        assert arrows["marker"]["size"][-3] == 0 < arrows["marker"]["size"][-2]


def test_the_workplace_has_room_for_each_person_and_few_links(opened):
    arrangement = opened("workplace").answer.found[2]
    people, area = len(arrangement.points), np.ptp(arrangement.points, axis=0).prod()
    assert pdist(arrangement.points).min() > 0.6 * (area / people) ** 0.5
    assert len(arrangement.drawn) <= 2 * people < len(arrangement.pairs)


def test_the_links_drawn_are_those_of_the_run(page):
    network = "{network: {generator: regular, size: 40, mean_degree: 4, per_run: true}}"
    text = page.text.replace("{size: 1000}", network).replace("engine: ode", "seed: 1")
    _, replay, arrangement, _ = page.do("tab", "network").do("type", text).answer.found
    assert set() < {*map(frozenset, replay.caught())} <= {*map(frozenset, arrangement.pairs)}


def test_a_large_network_is_said_to_be(page):
    page.do("tab", "network").do("population", "erdos-renyi")
    assert "population of 1,000 is too large to draw" in page.words("lead")


@pytest.mark.parametrize("name", ["hospital-beds", "school-closure", "uk-kenya"])
def test_no_button_breaks_an_example(opened, name):
    page = opened(name)
    assert "follows no one" in page.words("lead")
    assert "<button" not in page.parts["lead"]
