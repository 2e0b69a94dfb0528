"""The tab Fit: estimates from a table, and the fitted model run on past its end."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack import api
from kermack.comparison.alternatives import has_alternatives
from kermack.errors import ScenarioError
from kermack.inference.methods import METHODS
from kermack.inference.spec import DRAWS, FIT_KEYS, count_of, method_of, read_sampler
from kermack.lab.charts import deterministic_twin, draw_twin, twin_caption
from kermack.lab.draft import FILE, Draft
from kermack.lab.rewriting import Changes
from kermack.lab.work import Answer, Headline, PageChoices, alternatives_of, checked
from kermack.objects.fit import Fit
from kermack.objects.result import Result
from kermack.results.result import has_curves
from kermack.scenario.scenario import Scenario
from kermack.views import style
from kermack.views.blocks import Chart, Section, format_number
from kermack.views.curves import add_legend
from kermack.views.fits import overlay_data
from kermack.views.fitted_runs import fit_table, full_fit_sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HEADLINES = 5


def work(draft: Draft, choices: PageChoices, earlier: Answer | None) -> Answer:
    """The steps of `kermack fit`."""
    scenario = checked(draft, _as_projected)
    fitted = earlier.found if earlier and needs_no_fitting(draft, earlier) else api.fit(scenario)
    horizon: dict[str, Any] = {}
    if "until" in scenario.settings.given:
        horizon["until"] = scenario.settings.until
    if not METHODS[fitted.method].is_sampled:
        runs = api.simulate(fitted.scenario, **horizon)
    else:
        runs = fitted.project(**horizon)
    comparison = fitted.compare(**horizon) if has_alternatives(scenario) else None
    sections = full_fit_sections(fitted, runs, comparison)
    return Answer(
        draft,
        _headlines(fitted),
        lead=[Section("", [_projection(fitted, runs, choices)])],
        rest=lambda: sections[:-1],  # the last holds the scenario, which the page has already
        report=lambda: sections,
        command=f"kermack fit {FILE}",
        table_name="trajectories.csv",
        table=lambda: [fit_table(fitted)],
        found=fitted,
    )


def _as_projected(scenario: Scenario) -> list[Scenario]:
    fields = scenario.section("fit").fields(FIT_KEYS)
    if not (method := method_of(fields)).gives_posterior:
        return alternatives_of(scenario)
    runs = read_sampler(fields).particles if method.is_abc else count_of(fields, "draws", DRAWS)
    return [one.replace(runs=runs) for one in alternatives_of(scenario)]


def needs_no_fitting(draft: Draft, earlier: Answer | None) -> bool:
    """Whether the draft differs from the one last fitted only in how far it runs."""
    try:
        return earlier is not None and _but_for_horizon(draft) == _but_for_horizon(earlier.draft)
    except ScenarioError:
        return False


def _but_for_horizon(draft: Draft) -> object:
    written = draft.scenario.root.plain()
    has_horizon = written["simulation"].pop("until", None) is not None
    return written, has_horizon, draft.files()


def estimate_changes(answer: Answer | None) -> Changes:
    if answer is None or not isinstance(answer.found, Fit):
        raise ScenarioError("there are no estimates yet", "press Fit first")
    return {("parameters", name): float(f"{v:.4g}") for name, v in answer.found.estimates.items()}


def _headlines(fitted: Fit) -> list[Headline]:
    found = [(name, value, fitted.intervals[name]) for name, value in fitted.estimates.items()]
    if fitted.r0 is not None and fitted.r0_interval:
        found.insert(0, ("R₀", fitted.r0, fitted.r0_interval))
    return [
        Headline(
            name,
            format_number(value),
            "no interval"
            if np.isnan(low)
            else f"95%: {format_number(low)} to {format_number(high)}",
        )
        for name, value, (low, high) in found[:_MOST_HEADLINES]
    ]


def _projection(fitted: Fit, runs: Result, choices: PageChoices) -> Chart:
    """The runs over the data where both count the same thing, and otherwise the fit alone."""
    names = list(dict.fromkeys(fitted.trajectories["compartment"].values.tolist()))
    transition = None if all(names) else _counted_transition(fitted)
    if not (has_curves(runs) and (all(names) or transition)):
        caption = "The fit over the data. The fitted model is run on below."
        return Chart(lambda ax: fitted.plot(ax=ax), caption, choices.chart_size)
    caption, twin = "The data, and the fitted model run on.", None
    if fitted.draws is not None:
        caption += " Each run takes a draw from the posterior; bands hold 50% and 90% of runs."
    elif twin := deterministic_twin(runs):
        caption += " Bands hold 50% and 90% of runs at the estimates." * (runs.runs > 1)

    def draw(ax: "Axes") -> None:
        shown = [transition] if transition else names
        runs.plot(shown, ax=ax)
        (_overlay_moves if transition else overlay_data)(fitted, ax)
        draw_twin(twin, shown, ax)

    return Chart(draw, caption + twin_caption(twin), choices.chart_size)


def _counted_transition(fitted: Fit) -> str | None:
    """The transition whose moves between output times are all that is observed."""
    scenario, times = fitted.scenario, fitted.trajectories["time"].values
    fields = scenario.section("fit").plain()
    first, *others = fields["observe"].values()
    series = first if isinstance(first, dict) else {"value": first}
    reshaping = {"period", "groups", "cumulative", "delay", "weekdays"}
    if others or "period" in fields or series.keys() & reshaping:
        return None
    is_alike = len(times) > 1 and np.allclose(np.diff(times), scenario.settings.every)
    known = (transition.name for transition in scenario.model.transitions)
    return series["value"] if is_alike and series["value"] in known else None


def _overlay_moves(fitted: Fit, ax: "Axes") -> "Axes":
    x = style.time_axis(ax, fitted.trajectories["time"].values, fitted.calendar)
    ax.plot(x, fitted.trajectories["observed"].values, "o", ms=4, color=style.INK, label="Data")
    add_legend(ax)
    return ax
