"""The tab Compare: alternatives or engines side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kermack import api
from kermack.comparison.alternatives import has_alternatives
from kermack.comparison.comparison import references_of
from kermack.lab.draft import FILE, Draft
from kermack.lab.work import Answer, Headline, PageChoices, alternatives_of, checked, people
from kermack.objects.comparison import Comparison
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Chart, Drawing, Section, percent
from kermack.views.comparisons import comparison_sections, full_comparison_sections
from kermack.views.results import ending_time

_MOST_HEADLINES = 4


def work(draft: Draft, choices: PageChoices, earlier: Answer | None) -> Answer | None:
    engines = choices.engines if choices.compared == "engines" else None
    if engines == () or not (engines or has_alternatives(draft.scenario)):
        return None
    command = f"kermack compare {FILE}" + (f" --engines {','.join(engines)}" if engines else "")
    is_known = earlier and (earlier.draft, earlier.command) == (draft, command)
    comparison = earlier.found if earlier and is_known else _compared(draft, engines)
    lead, rest = _with_first_chart_apart(comparison_sections(comparison), choices)
    return Answer(
        draft,
        (_by_engine if engines else _averted)(comparison)[:_MOST_HEADLINES],
        lead=lead,
        rest=lambda: rest,
        report=lambda: full_comparison_sections(comparison, draft.scenario),
        command=command,
        table_name="comparison.csv",
        table=lambda: [comparison.table.reset_index()],
        found=comparison,
    )


def _compared(draft: Draft, engines: Sequence[str] | None) -> Comparison:
    def on_engines(scenario: Scenario) -> list[Scenario]:
        return [scenario.replace(engine=engine) for engine in engines or ()]

    return api.compare(checked(draft, on_engines if engines else alternatives_of), engines=engines)


def _with_first_chart_apart(
    sections: list[Section], choices: PageChoices
) -> tuple[list[Section], list[Section]]:
    blocks = (block for section in sections if section.title != "Sweep" for block in section.blocks)
    charts = (block for block in blocks if isinstance(block, Chart | Drawing))
    if (first := next(charts, None)) is None:
        return sections, []
    rest = [Section(s.title, [block for block in s.blocks if block is not first]) for s in sections]
    lead = replace(first, size=choices.chart_size) if isinstance(first, Chart) else first
    return [Section("", [lead])], rest


def _averted(comparison: Comparison) -> list[Headline]:
    first, *others = comparison.table.to_dict("index").items()
    total = first[1]["infections"]
    if math.isnan(total):
        return []
    headlines = [Headline(first[0][:1].upper() + first[0][1:], people(total), "infections")]
    until = ending_time(comparison.results[first[0]])
    references = references_of(comparison)
    for name, row in others:
        if references.get(name) != first[0]:  # other people, of whom nothing is averted
            cases = row["new_cases"] if row.get("new_cases", 0) > 0 else row["infections"]
            headlines.append(Headline(str(name), people(cases), "new cases"))
            continue
        averted = row["infections_averted"]
        share = percent(abs(averted) / total) + " " if total else ""
        more = f"{share}{'more' if averted < 0 else 'fewer'} infections by {until}"
        verb = "added" if averted < 0 else "averted"
        headlines.append(Headline(str(name), people(abs(averted)), more, unit=verb))
    return headlines


def _by_engine(comparison: Comparison) -> list[Headline]:
    return [
        Headline(
            str(name), percent(row["attack_rate"]), f"infected; mean peak {people(row['peak'])}"
        )
        for name, row in comparison.table.iterrows()
    ]
