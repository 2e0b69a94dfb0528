"""A step: acts, then other transitions, departures and arrivals, all at its opening rates."""

import numpy as np

from kermack.engines.individual.course import (
    OVER_ONE,
    RUNNING,
    begin_run,
    check_limits,
    end_run,
    fail,
    write_output,
)
from kermack.engines.individual.icm.acts import MOST_CHANCE, draw_binomial, draw_poisson, make_acts
from kermack.engines.individual.icm.crowd import (
    Game,
    apply_pending,
    arrive,
    defer,
    pick_distinct,
    seat_everyone,
)
from kermack.engines.individual.icm.moves import give_doses, settle_switches
from kermack.engines.individual.purposes import STEPPING
from kermack.engines.individual.rates import NOW, begin_rates
from kermack.engines.individual.rules import FLOW, HAZARD
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref, refer_forward
from kermack.sampling.streams import derive


@kernel
def run_steps(given: Game) -> tuple[int, int, int, int]:
    game = refer_forward(given)
    course = game.course
    while True:
        begin_run(course)
        begin_rates(game.rates, course)
        stream = derive(course.keys[course.position], STEPPING)
        game.step, game.key, game.draws = 0, derive(stream, 0), 0
        for index in range(len(game.owed)):
            game.owed[index] = 0.0
        seat_everyone(game)
        while course.status == RUNNING:
            settle_switches(game)
            end = np.rint((game.step + 1) * game.dt * game.digits) / game.digits
            while course.status == RUNNING and course.times[course.output] < end - 1e-6 * game.dt:
                write_output(course)
            if course.status == RUNNING:
                course.time, game.key, game.draws = end, derive(stream, game.step + 1), 0
                _step(game)
                check_limits(course)
        if not end_run(course):
            return course.status, course.position, course.reported, course.logged


@inline
def _step(game: Ref) -> None:
    _count_heads(game)
    _end_durations(game)  # those of no steps at all, which must see no acts
    game.step += 1
    _count_partners(game)
    make_acts(game)
    apply_pending(game)
    _take_exits(game, False)
    _end_durations(game)
    _take_exits(game, True)
    _add_arrivals(game)
    give_doses(game)


@inline
def _count_heads(game: Ref) -> None:
    for group in range(len(game.sizes)):
        game.sizes[group] = _heads(game, game.rates.rules.inside, group)


@inline
def _count_partners(game: Ref) -> None:
    for group in range(len(game.sizes)):
        game.meeting[group] = _heads(game, game.meets, group)


@routine
def _heads(game: Ref, counted: np.ndarray, group: int) -> int:
    heads = 0
    for compartment in range(len(counted)):
        heads += game.course.present[compartment, group] * counted[compartment]
    return heads


@routine
def _end_durations(game: Ref) -> None:
    crowd = game.crowd
    for compartment in range(game.rates.rules.gone):
        for group in range(len(game.sizes) if game.timed[compartment] >= 0 else 0):
            for position in range(
                crowd.bounds[group, compartment], crowd.bounds[group, compartment + 1]
            ):
                slot = crowd.order[position]
                if crowd.slots[slot].due <= game.step:
                    defer(game, slot, group, game.timed[compartment], -1, -1)
    apply_pending(game)


@routine
def _take_exits(game: Ref, departures: bool) -> None:
    """The exits of one compartment exclude each other, so their chances add up."""
    transitions, gone = game.rates.rules.transitions, game.rates.rules.gone
    for group in range(len(game.sizes)):
        for kind in (HAZARD, FLOW):
            source, taken, spent = -1, 0, 0.0
            for index in range(len(transitions)):
                transition = transitions[index]
                if transition.kind != kind or game.leaves[index] != departures:
                    continue
                if transition.source != source:
                    source, spent = transition.source, 0.0
                    taken = 0 if source == gone else _already_leaving(game, group, source)
                left = 0 if source == gone else game.course.present[source, group] - taken
                amount = game.rates.values[NOW, transition.row, group] * game.dt
                if kind == FLOW:
                    count = min(left, draw_poisson(game, amount))
                else:
                    count = draw_binomial(game, float(left), amount / max(1.0 - spent, 1e-300))
                    spent += amount
                    if spent > MOST_CHANCE and left:
                        fail(game.course, OVER_ONE, transition.row, group, spent)
                for _ in range(count):
                    defer(game, pick_distinct(game, group, source, taken), group, index, -1, -1)
                    taken += 1
    apply_pending(game)


@inline
def _already_leaving(game: Ref, group: int, compartment: int) -> int:
    """`pick_distinct` gathers them at the front."""
    crowd, first, count = game.crowd, game.crowd.bounds[group, compartment], 0
    while (
        count < game.course.present[compartment, group]
        and crowd.slots[crowd.order[first + count]].pending >= 0
    ):
        count += 1
    return count


@inline
def _add_arrivals(game: Ref) -> None:
    rules = game.rates.rules
    for index in range(len(rules.transitions)):
        transition = rules.transitions[index]
        for group in range(len(game.sizes) if transition.source == rules.gone else 0):
            mean, size = game.rates.values[NOW, transition.row, group] * game.dt, game.sizes[group]
            if game.per_head[index] and 0.0 < mean <= size:
                count = draw_binomial(game, size, mean / size)
            else:
                count = draw_poisson(game, mean)
            for _ in range(count):
                if game.course.status != RUNNING or not arrive(game, group, index):
                    return
