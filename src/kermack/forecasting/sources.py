"""What a forecast can start from: a scenario, a fit, or a bare table."""

from collections.abc import Mapping
from typing import Any

from kermack.errors import ScenarioError
from kermack.forecasting.bare_table import TABLE_KEYWORDS, is_bare_table, scenario_for_table
from kermack.inference.fitted import BaseFit
from kermack.readers.nodes import from_python
from kermack.scenario.scenario import Scenario, open_scenario


def open_source(
    source: Any, keywords: Mapping[str, Any]
) -> tuple[Scenario, BaseFit | None, dict[str, Any]]:
    """Its scenario, its fit if it is one, and the keywords that are left to apply."""
    if is_bare_table(source):
        given = {key: keywords[key] for key in TABLE_KEYWORDS if keywords.get(key) is not None}
        scenario = scenario_for_table(from_python(source, "source"), from_python(given).entries())
        used = set(TABLE_KEYWORDS) - {"as_of"}
        return scenario, None, {key: value for key, value in keywords.items() if key not in used}
    for key in keywords.keys() & {"size", "column"}:
        remedy = "a scenario says so in its `population` and in `fit.observe`"
        raise ScenarioError(f"{key!r} is for a table that comes with no scenario", remedy)
    if isinstance(source, BaseFit):
        return source.scenario, source, dict(keywords)
    return open_scenario(source, keywords.get("start")), None, dict(keywords)
