"""The scenario, the table and the report of what is on screen."""

from kermack.errors import ScenarioError
from kermack.lab.draft import FILE, Draft
from kermack.lab.panel import State
from kermack.results.tables import as_csv
from kermack.views.blocks import Code, Section
from kermack.views.html import report

KINDS = ("scenario", "table", "report")


def download(kind: str, state: State, draft: Draft) -> tuple[str, bytes]:
    """A file's name and contents. `draft` serves while nothing is on screen."""
    answer = state.answer
    if kind == "scenario":
        try:
            return (answer.draft if answer else draft).download()
        except ScenarioError:  # unfinished text is still worth keeping
            return FILE, draft.text.encode()
    if answer is None:
        raise ScenarioError("there is no result on screen", "wait for one, or mend the scenario")
    if kind == "table":
        parts = (as_csv(chunk, header=index == 0) for index, chunk in enumerate(answer.table()))
        return answer.table_name, "".join(parts).encode()
    # The report's own copy of the scenario would name uploads by their passing place on disk.
    written = Code("The scenario", answer.draft.portable_text())
    sections = [
        Section(s.title, [written if _is_scenario(block) else block for block in s.blocks])
        for s in answer.report()
    ]
    scenario = answer.draft.scenario
    return "report.html", report(
        scenario.name, scenario.description, sections, state.warnings
    ).encode()


def _is_scenario(block: object) -> bool:
    return isinstance(block, Code) and block.title == "The scenario"
