"""Conditions on what was counted in the last whole unit of time, and `for`."""

import numpy as np
from conformance.case import GROUPS, Case, go, move, scenario
from conformance.cases.switches import changed, k, raised

# 16 people in the first day, 32 in the second, and none after.
PULSE = (
    move("C", "D", flow=16, name="pulse", end=1),
    move("C", "D", flow=32, name="pulse", start=1, end=2),
)


def pulsed(*interventions, **rest):
    rest = {"initial": {"C": 60}, "simulation": {"until": 4}} | rest
    return changed(*PULSE, *interventions, **rest)


def in_spells(*spells, **more):
    return raised(*spells, people=140) | more


def marked(times, every=1, resume_at=(), **timing):
    """Ten people move each time that it fires, which is at these times."""
    made = scenario(
        "ABCD",
        *PULSE,
        move("A", "B", count=10, **timing),
        initial={"C": 60},
        simulation={"until": 4, "every": every},
    )
    outputs = np.append(np.arange(0, 4, every), 4)
    answer = {"B": [10 * sum(time <= t for time in times) for t in outputs]}
    return Case(made, answer, resume_at=resume_at)


CASES = {
    "a_count_is_read_when_its_unit_ends": marked([2], when="pulse > 20", resume_at=(1, 2)),
    "it_is_of_one_unit_only": marked([], when="pulse > 40"),
    "it_spans_several_outputs": marked([2], 0.25, (0.5, 1.75), when="pulse > 20"),
    "an_output_spans_several_counts": marked([1, 2], 3, when="pulse > 10", **{"for": 1}),
    "there_is_none_at_first": marked([3], when="pulse < 10"),
    "a_share_of_no_count_is_nothing": marked([3], when="16 / pulse < 0.1"),
    "it_holds_until_the_next": Case(
        pulsed(k(factor=4, when="pulse > 10 and t >= 1.5", lift="pulse < 10")),
        in_spells((1.5, 3)),
        resume_at=(2,),
    ),
    "it_is_over_all_groups": Case(
        pulsed(k(factor=4, when="pulse > 30"), population=GROUPS, initial={"C": [20, 40]}),
        in_spells((2,)),
    ),
    "of_a_transition_and_its_branches": Case(
        scenario(
            "ABCDE",
            move("D", "E", count=10, when="out > 95 and out.B > 20 and out.C > 20"),
            out=go("A", {"B": 0.5, "C": 0.5}, rate=8),
            initial={"D": 100},
        ),
        {"E": [0, 10, 10, 10]},
    ),
    "a_parameter_keeps_its_name": Case(
        changed(
            k(factor=4, when="diagnoses > 5 and t >= incidence", **{"for": "for"}),
            parameters={"diagnoses": 6, "incidence": 1, "for": 5},
        ),
        raised((1,)),
    ),
    "for_after_a_count": Case(
        pulsed(k(factor=4, when="pulse > 20", **{"for": 1.5})), in_spells((2, 3.5)), resume_at=(3,)
    ),
    "for_fires_again_while_it_holds": Case(
        pulsed(k(factor=4, when="pulse > 10", **{"for": 0.75})),
        in_spells((1, 3.25)),
        resume_at=(2,),
    ),
    "for_after_a_crossing": Case(
        pulsed(k(factor=4, when="D >= 8 and D < 12", **{"for": "d"}), parameters={"d": 1.25}),
        in_spells((0.5, 1.75)),
        resume_at=(1,),
    ),
    "for_spaces_out_a_move": marked([0, 1.5, 3], 0.5, (2,), when="A > 0", **{"for": 1.5}),
    "for_after_a_start": Case(changed(k(factor=4, start=0.5, **{"for": 1})), raised((0.5, 1.5))),
    "of_a_tally": Case(
        scenario(
            "SIR",
            {"reporting": {"probability": 1}, "start": 1},
            move("S", "R", count=10, when="diagnoses > 5", **{"for": 1}),
            infected="I",
            initial={"I": 6},
            simulation={"until": 4},
        ),
        {"R": [0, 0, 10, 10, 10], "diagnoses": [0, 6, 6, 6, 6]},
        needs=("personal",),
        dt=None,
        resume_at=(1, 2),
    ),
}
