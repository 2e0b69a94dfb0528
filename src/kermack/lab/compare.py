"""The tab Compare: alternatives or engines side by side."""

from dataclasses import replace

from kermack import api
from kermack.comparison.comparison import Comparison
from kermack.lab.draft import FILE, Draft
from kermack.lab.work import Answer, Choices, Headline, alternatives_of, checked
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Chart, Section, figure, percent
from kermack.views.comparisons import comparison_sections, full_comparison_sections

_MOST_HEADLINES = 4


def work(draft: Draft, choices: Choices, earlier: Answer | None) -> Answer | None:
    engines = choices.engines if choices.compared == "engines" else None
    if engines == () or not (engines or _has_alternatives(draft.scenario)):
        return None

    def on_engines(scenario: Scenario) -> list[Scenario]:
        return [scenario.replace(engine=engine) for engine in engines or ()]

    scenario = checked(draft, on_engines if engines else alternatives_of)
    comparison = api.compare(scenario, engines=engines)
    lead, rest = _with_first_chart_apart(comparison_sections(comparison), choices)
    return Answer(
        draft,
        (_by_engine if engines else _averted)(comparison)[:_MOST_HEADLINES],
        lead,
        lambda: rest,
        lambda: full_comparison_sections(comparison, scenario),
        f"kermack compare {FILE}" + (f" --engines {','.join(engines)}" if engines else ""),
        "comparison.csv",
        lambda: [comparison.table.reset_index()],
    )


def _has_alternatives(scenario: Scenario) -> bool:
    return any(scenario.section(key).value for key in ("alternatives", "sweep"))


def _with_first_chart_apart(
    sections: list[Section], choices: Choices
) -> tuple[list[Section], list[Section]]:
    charts = (block for section in sections for block in section.blocks if isinstance(block, Chart))
    if (first := next(charts, None)) is None:
        return sections, []
    rest = [Section(s.title, [block for block in s.blocks if block is not first]) for s in sections]
    return [Section("", [replace(first, size=choices.chart_size)])], rest


def _averted(comparison: Comparison) -> list[Headline]:
    (_, baseline), *others = comparison.table.iterrows()
    headlines = [Headline("Baseline", figure(round(baseline["infections"], 0)), "infections")]
    for name, row in others:
        averted = row["infections_averted"]
        share = (
            f" ({percent(abs(averted) / baseline['infections'])})" if baseline["infections"] else ""
        )
        note = f"infections {'added' if averted < 0 else 'averted'}{share}"
        headlines.append(Headline(str(name), figure(round(abs(averted), 0)), note))
    return headlines


def _by_engine(comparison: Comparison) -> list[Headline]:
    return [
        Headline(
            str(name), percent(row["attack_rate"]), f"infected; mean peak {figure(row['peak'])}"
        )
        for name, row in comparison.table.iterrows()
    ]
