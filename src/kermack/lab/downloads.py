"""The scenario, the table and the report of what is on screen."""

from collections.abc import Iterable, Sequence

from kermack.errors import ScenarioError
from kermack.lab.draft import FILE, Draft
from kermack.lab.panel import PanelState
from kermack.results.tables import as_csv
from kermack.views.blocks import Listing, Section
from kermack.views.html import report

KINDS = ("scenario", "table", "report")


def download(kind: str, state: PanelState, draft: Draft) -> tuple[str, Iterable[bytes]]:
    """A file's name, and its contents in pieces. The scenario is always the text as it stands."""
    if kind == "scenario":
        try:
            name, contents = draft.download()
        except ScenarioError:  # unfinished text is still worth keeping
            name, contents = FILE, draft.text.encode()
        return name, [contents]
    answer = state.answer
    if not (answer and answer.downloads and answer.draft == draft):
        raise ScenarioError("there is no result for this text", "wait for one, or mend the text")
    files = answer.downloads
    if kind == "table":
        chunks = enumerate(files.table())
        return files.table_name, (as_csv(chunk, index == 0).encode() for index, chunk in chunks)
    return "report.html", [_report(draft, files.report(), state.warnings).encode()]


def _report(draft: Draft, whole: Sequence[Section], warnings: list[str]) -> str:
    # The report's own copy of the scenario would name uploads by their passing place on disk.
    written = Listing("The scenario", draft.portable_text())
    sections = [
        Section(s.title, [written if _is_scenario(block) else block for block in s.blocks])
        for s in whole
    ]
    scenario = draft.scenario
    return report(scenario.name, scenario.description, sections, warnings)


def _is_scenario(block: object) -> bool:
    return isinstance(block, Listing) and block.title == "The scenario"
