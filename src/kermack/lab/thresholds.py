"""The control that asks how likely a curve is to pass a level, as one of the text's `outcomes`."""

import re

from kermack.lab.draft import Draft
from kermack.lab.rewriting import Changes
from kermack.lab.sliders import round_up
from kermack.results.result import BaseResult, summary_arrays
from kermack.views.labels import Kind, shown_outcomes

_NAME = "over_threshold"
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


def chances(result: BaseResult) -> dict[str, str]:
    """By its label, the share of runs that meet each outcome that is a condition."""
    conditions = (x for x in shown_outcomes(result).values() if x.kind is Kind.CONDITION)
    return {each.label: each.estimate(summary_arrays(result)[each.name]) for each in conditions}
