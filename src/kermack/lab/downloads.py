"""The scenario, the table and the report of what is on screen."""

from collections.abc import Iterable

from kermack.errors import ScenarioError
from kermack.lab.draft import FILE, Draft
from kermack.lab.panel import PanelState
from kermack.lab.work import Answer
from kermack.results.tables import as_csv
from kermack.views.blocks import Listing, Section
from kermack.views.html import report

KINDS = ("scenario", "table", "report")


def download(kind: str, state: PanelState, draft: Draft) -> tuple[str, Iterable[bytes]]:
    """A file's name, and its contents in pieces. `draft` serves while nothing is on screen."""
    answer = state.answer
    if kind == "scenario":
        try:
            name, contents = (answer.draft if answer else draft).download()
        except ScenarioError:  # unfinished text is still worth keeping
            name, contents = FILE, draft.text.encode()
        return name, [contents]
    if answer is None:
        raise ScenarioError("there is no result on screen", "wait for one, or mend the scenario")
    if kind == "table":
        chunks = enumerate(answer.table())
        return answer.table_name, (as_csv(chunk, index == 0).encode() for index, chunk in chunks)
    return "report.html", [_report(answer, state.warnings).encode()]


def _report(answer: Answer, warnings: list[str]) -> str:
    # The report's own copy of the scenario would name uploads by their passing place on disk.
    written = Listing("The scenario", answer.draft.portable_text())
    sections = [
        Section(s.title, [written if _is_scenario(block) else block for block in s.blocks])
        for s in answer.report()
    ]
    scenario = answer.draft.scenario
    return report(scenario.name, scenario.description, sections, warnings)


def _is_scenario(block: object) -> bool:
    return isinstance(block, Listing) and block.title == "The scenario"
