"""Interventions between steps."""

from kermack.engines.individual.course import CHATTERING, RUNNING, fail
from kermack.engines.individual.icm.crowd import move_slot, next_key, pick_distinct
from kermack.engines.individual.rates import NOW, evaluate_rates, update_switches
from kermack.engines.individual.rules import COUNT, DOSES, FRACTION
from kermack.engines.individual.switches import MOST_FLIPS, WHOLE_DOSE
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref
from kermack.sampling.streams import below


@routine
def _move_one(game: Ref, index: int, group: int) -> None:
    move = game.rates.rules.moves[index]
    slot = pick_distinct(game, group, move.source, 0)
    move_slot(game, slot, group, move.source, move.target, move.record, -1, -1)


@routine
def _move_by_tier(game: Ref, index: int, wanted: float) -> None:
    tiers, present = game.rates.rules.tiers, game.course.present
    source, groups = game.rates.rules.moves[index].source, len(game.sizes)
    for tier in range(groups):
        there = 0
        for group in range(groups):
            there += present[source, group] * (tiers[index, group] == tier)
        while there and wanted >= 1.0:
            rank, group = below(next_key(game), 0, there), -1
            while rank >= 0:
                group += 1
                rank -= present[source, group] * (tiers[index, group] == tier)
            _move_one(game, index, group)
            there, wanted = there - 1, wanted - 1.0
        if wanted < 1.0:
            return


@inline
def _move_fraction(game: Ref, index: int) -> None:
    move, owed = game.rates.rules.moves[index], 0.5
    for group in range(len(game.sizes)):
        there = game.course.present[move.source, group] * (
            game.rates.rules.tiers[index, group] >= 0
        )
        owed += game.rates.values[NOW, move.row, group] * there
        for _ in range(min(int(owed), there)):
            _move_one(game, index, group)
            owed -= 1.0


@inline
def give_doses(game: Ref) -> None:
    rates = game.rates
    for index in range(len(rates.rules.moves)):
        move = rates.rules.moves[index]
        if move.kind == DOSES and rates.on[move.switch]:
            owed = min(game.owed[index] + rates.values[NOW, move.row, 0] * game.dt, 2.0**53)
            whole = float(int(owed + (1.0 - WHOLE_DOSE)))
            game.owed[index] = owed - whole
            _move_by_tier(game, index, whole)


@inline
def settle_switches(game: Ref) -> None:
    """It leaves the rates as they stand for the next step."""
    rates, course, changed = game.rates, game.course, 0
    for _ in range(MOST_FLIPS):
        evaluate_rates(rates, course, course.time)
        changed = update_switches(rates, course, course.time)
        if changed < 0 or course.status != RUNNING:
            return
        for index in range(len(rates.rules.moves)):
            move = rates.rules.moves[index]
            if rates.turned_on[move.switch] and move.kind == FRACTION:
                _move_fraction(game, index)
            elif rates.turned_on[move.switch] and move.kind == COUNT:
                _move_by_tier(game, index, rates.values[NOW, move.row, 0] + 0.5)
    fail(course, CHATTERING, changed, 0, 0.0)
