"""The main chart of Explore. It follows a slider, so it is made as data and never drawn here."""

from matplotlib.colors import to_rgb

from kermack.lab import plots
from kermack.lab.limits import has_people
from kermack.objects.result import Result
from kermack.readers.wording import listed
from kermack.results.curves import Curve, curve_of
from kermack.results.quantiles import LEVELS
from kermack.results.result import layout_of, output_of
from kermack.scenario.expressions import Name
from kermack.views import style
from kermack.views.curves import BANDS, MEDIAN, height_of
from kermack.views.outcome_charts import Subject, levels_for

_SINGLE_RUNS = 10
_MOST_POINTS = 20_000  # of single runs
_DWARFED = 0.1


def main_chart(result: Result, twin: Result | None, chosen: str) -> plots.Plot:
    """Medians, bands and single runs, with the deterministic `twin` dashed among them."""
    known = layout_of(result).compartments
    curves = {name: curve_of(result, name) for name in ([chosen] if chosen in known else known)}
    x, hidden = plots.positions(result.times, result.calendar), _dwarfing(result, curves)
    has_runs = result.runs > 1 and output_of(result).counts is not None
    has_runs &= len(curves) * len(x) * _SINGLE_RUNS <= _MOST_POINTS
    traces, lines = [], dict[str, float]()
    for name, curve in curves.items():
        colour, levels = style.colour_of(name), curve.quantiles
        bands = [(levels[LEVELS.index(low)], levels[LEVELS.index(high)]) for low, high in BANDS]
        own = plots.fan(name, x, levels[MEDIAN], bands, colour)
        if has_runs:
            own.insert(
                -1, plots.part_of(name, plots.threads(x, curve.by_run[:_SINGLE_RUNS], colour))
            )
        if twin is not None:
            values = curve_of(twin, name).quantiles[MEDIAN]
            dashed = plots.line(
                f"{name}, equations", x, values, _darker(colour), dash="dash", width=1.5
            )
            own.append(plots.part_of(name, dashed))
        traces += [trace | {"visible": "legendonly" if name in hidden else True} for trace in own]
        lines |= levels_for(Subject(Name(name), None), [result])
    caption = [f"Click {listed(hidden)} in the legend to show what would dwarf the rest."] * bool(
        hidden
    )
    if result.runs > 1:
        caption.append(f"Thick lines are medians of {result.runs:,} runs; bands hold 50% and 90%.")
        caption += ["Thin lines are single runs."] * has_runs
    if twin is not None:
        mixed = ", well mixed" * has_people(twin.scenario)
        caption.append(f"Dashed lines are the differential equations{mixed}.")
    layout = plots.axes(result.calendar, "People") | plots.levels(lines)
    return plots.Plot(traces, layout, " ".join(caption), "tall")


def _darker(colour: str) -> tuple[float, ...]:
    return tuple(0.6 * part for part in to_rgb(colour))


def _dwarfing(result: Result, curves: dict[str, Curve]) -> list[str]:
    """Vectors that outnumber the people, and a first compartment that few ever leave."""
    heights = {name: height_of(curve) for name, curve in curves.items()}
    outside = result.scenario.model.outside
    tallest = max((height for name, height in heights.items() if name not in outside), default=0)
    found = [name for name, height in heights.items() if height > tallest > 0]
    first, *others = (name for name in heights if name not in found)
    is_dwarfing = 0 < max((heights[name] for name in others), default=0) < _DWARFED * heights[first]
    return [first] * is_dwarfing + found
