"""Contact transitions in every kind of population.

In most, the infectious stay as they are and those who catch it pass nothing on. The hazard is then
known, and the mean is the same with and without chance.
"""

from functools import cache

import numpy as np
from conformance.case import GROUPS, Case, during, go, gone, move, scenario
from scipy.sparse import diags
from scipy.sparse.linalg import expm_multiply

LAYERED = GROUPS | {"contacts": {"home": [[1, 3], [1, 2]], "work": [[2, 1.5], [0.5, 4]]}}
IN_GROUPS = {"I": [20, 30]}  # 0.4 of children and 0.2 of elders, leaving 30 and 120
TOWNS = {"places": {"town": 100, "farm": 100}, "commuting": [["farm", "town", 80]], "away": 0.5}
MIXED = {"size": 200, "contacts": 4}


def exposure(*interventions, rate=0.25, by="I", compartments="SIX", **rest):
    sections = {"initial": {"I": 80}, "population": MIXED, "infected": "IX"} | rest
    return scenario(compartments, *interventions, catch=go("S", "X", rate=rate, by=by), **sections)


def in_groups(*interventions, population=LAYERED, **rest):
    return exposure(*interventions, population=population, initial=IN_GROUPS, **rest)


def by_group(child, elder):
    """For these contacts with the infectious."""
    return {"X:child": gone(30, child / 4), "X:elder": gone(120, elder / 4)}


def commuters(*interventions, **rest):
    population = TOWNS | {"contacts": 4}
    return exposure(*interventions, population=population, initial={"I": [60, 0]}, **rest)


def in_towns(away):
    """The farm's people spend this share of their time in town, and dilute its 60 cases."""
    prevalence = 60 / (100 + 100 * away)
    return {"X:town": gone(40, prevalence), "X:farm": gone(100, away * prevalence)}


@cache
def mean_of_si(t):
    """From the master equation of 200 people, 10 of them infected."""
    cases = np.arange(10, 201)
    rates = cases * (200 - cases) / 200
    return expm_multiply(t * diags([-rates, rates[:-1]], [0, 1], format="csr"), cases * 1.0)[0]


CASES = {
    "well_mixed": Case(exposure(), {"X": gone(120, 0.4)}, resume_at=(1,)),
    "density": Case(
        exposure(population={"size": 200, "contacts": 0.02, "mixing": "density"}),
        {"X": gone(120, 0.4)},
    ),
    "spread": Case(
        scenario("SI", catch=go("S", "I", rate=0.25, by="I"), initial={"I": 10}, population=MIXED),
        {"I": lambda t: 200 / (1 + 19 * np.exp(-t))},
        whole={"I": mean_of_si},
    ),
    "by_a_list": Case(
        exposure(by=["I", "J"], compartments="SIJX", initial={"I": 30, "J": 50}),
        {"X": gone(120, 0.4)},
    ),
    "by_weights": Case(
        exposure(by={"I": 2, "J": 0.5}, compartments="SIJX", initial={"I": 20, "J": 60}),
        {"X": gone(120, 0.35)},
    ),
    "weight_of_time": Case(exposure(by={"I": "t"}), {"X": gone(120, lambda t: 0.2 * t**2)}),
    "several_sources": Case(
        scenario(
            "STIX",
            catch=go(["S", "T"], "X", rate=0.25, by="I"),
            initial={"I": 80, "T": 50},
            population=MIXED,
            infected="IX",
        ),
        {"catch": gone(120, 0.4), "T": lambda t: 50 * np.exp(-0.4 * t)},
    ),
    "branches_and_a_competing_rate": Case(
        scenario(
            "SIXYZ",
            catch=go("S", {"X": 0.75, "Y": 0.25}, rate=0.25, by="I"),
            escape=go("S", "Z", rate=0.2),
            initial={"I": 80},
            population=MIXED,
            infected="IX",
        ),
        {"X": gone(60, 0.6), "Y": gone(20, 0.6), "Z": gone(40, 0.6)},
    ),
    "sources_come_and_go": Case(
        exposure(
            move("J", "I", fraction=1, start=0.5),
            move("I", "J", fraction=1, start=2),
            compartments="SIJX",
            initial={"J": 80},
        ),
        {"X": gone(120, lambda t: 0.4 * during(t, 0.5, 2))},
    ),
    # Those who start outside have no links.
    "outside_transmits": Case(exposure(outside="I"), {"X": gone(200, 0.4)}, needs=("no_links",)),
    "groups": Case(in_groups(population=GROUPS), by_group(2, 1.6)),
    "one_sided_contacts": Case(
        in_groups(population=GROUPS | {"contacts": [[1, 8], [0.5, 3]], "reciprocal": False}),
        by_group(2, 0.8),
    ),
    "rate_is_the_catchers_and_weight_the_sources": Case(
        in_groups(
            population=GROUPS,
            rate="k",
            by={"I": "w"},
            parameters={"k": [0.25, 0.125], "w": [2, 0.5]},
        ),
        by_group(2.2, 1),
    ),
    # At home both groups have 1 and 0.8 contacts with the infectious; at work, 1.1 and 1.
    "layers": Case(in_groups(), by_group(2.1, 1.8)),
    "layer_cut": Case(in_groups({"layer": "work", "factor": 0.2}), by_group(1.22, 1)),
    "layer_cuts_multiply": Case(
        in_groups(
            {"layer": "all", "factor": 0.5},
            {"layer": ["home", "work"], "factor": 3},
            {"layer": "home", "factor": 0},
        ),
        by_group(1.65, 1.5),
    ),
    "layer_cut_for_a_group": Case(
        in_groups({"layer": "work", "factor": 0.5, "groups": ["elder"]}), by_group(1.95, 1.1)
    ),
    "layer_cut_for_a_while": Case(
        in_groups({"layer": "work", "factor": 0, "start": 0.5, "end": 2}),
        {"X:elder": gone(120, lambda t: (1.8 * t - during(t, 0.5, 2)) / 4)},
        resume_at=(1,),
    ),
    "layer_factor_of_time": Case(
        exposure({"layer": "all", "factor": "t"}), {"X": gone(120, lambda t: 0.2 * t**2)}
    ),
    "commuting": Case(commuters(), in_towns(0.4), needs=("commuting",)),
    "travel_cut": Case(
        commuters({"layer": "travel", "factor": 0.25}), in_towns(0.1), needs=("commuting",)
    ),
    "travel_is_not_in_all": Case(
        commuters({"layer": "all", "factor": 0.5}, rate=0.5), in_towns(0.4), needs=("commuting",)
    ),
}
