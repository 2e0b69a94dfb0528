"""The control that asks how likely a curve is to pass a level, as one of the text's `outcomes`."""

import re

from kermack.lab.draft import Draft
from kermack.lab.rewriting import Changes
from kermack.lab.sliders import round_up
from kermack.results.result import BaseResult, summary_arrays
from kermack.views.labels import Kind, shown_outcomes

_NAME = "over_threshold"
_MOST_SHOWN = 2
_USUAL_SHARE = 0.05  # of the people


def threshold_of(draft: Draft) -> tuple[str, float | None]:
    """The curve and the level; "" and None if there is none."""
    written = str(draft.plain("outcomes", _NAME, "value"))
    found = re.fullmatch(r"peak\((\w+)\) > (-?\d+(?:\.\d+)?(?:e[-+]\d+)?)", written)
    return (found[1], float(found[2])) if found else ("", None)


def threshold_changes(draft: Draft, curve: str, level: float | None) -> Changes:
    if not curve:
        return {("outcomes", _NAME): None}
    if level is None:
        size = draft.at("population", "size")
        level = round_up(_USUAL_SHARE * max(size.value, 20)) if size and size.is_number else 100
    outcome = {"value": f"peak({curve}) > {level:.12g}", "label": f"{curve} over {level:,.12g}"}
    return {("outcomes", _NAME): outcome}


def own_outcomes(result: BaseResult) -> dict[str, str]:
    """The first of the scenario's outcomes by label: a condition's chance, or else the mean."""
    own = [outcome for outcome in shown_outcomes(result).values() if outcome.is_users]
    own.sort(key=lambda outcome: (outcome.name != _NAME, outcome.kind is not Kind.CONDITION))
    return {
        each.label: each.estimate(summary_arrays(result)[each.name]).partition(" (")[0]
        for each in own[:_MOST_SHOWN]
    }
