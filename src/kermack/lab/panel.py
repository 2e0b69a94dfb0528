"""One background job at a time: starting it, its progress, cancelling it and its answer as HTML."""

import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from kermack.errors import ScenarioError, printable
from kermack.lab.charts import for_the_page
from kermack.lab.jobs import Worker, collecting_warnings
from kermack.lab.rendering import render
from kermack.lab.work import Answer, Note, Request
from kermack.progress import Cancelled, Watcher, watching
from kermack.views.blocks import Chart, Drawing, Section

# It is given the last answer, to use again. A Note says why there is nothing to show.
Work = Callable[[Request, Answer | None], Answer | Note]

_SECONDS_BETWEEN_REPORTS = 0.15
_LINES_KEPT = 3
_SECONDS_AT_REST = 0.3  # of a slider, before the sections below the main chart follow it


@dataclass(frozen=True)
class PanelState:
    """All that the page shows of a tab."""

    asked: Request | None = None
    phase: str = "empty"  # or working, done, cancelled, failed
    task: str = ""
    share: float | None = None
    lines: tuple[str, ...] = ()
    error: ScenarioError | None = None
    answer: Answer | None = None  # the last one, which a failure leaves in place
    warnings: list[str] = field(default_factory=list)
    lead: str = ""
    rest: str = ""


class Panel:
    def __init__(self, work: Work, on_change: Callable[[], None]) -> None:
        self.state = PanelState()
        self._work = work
        self._on_change = on_change
        self._worker = Worker()
        self._lock = threading.Lock()
        self._newest: _PanelJob | None = None
        self.cancellations = 0
        self._drawn: list[tuple[Section, str]] = []

    def start(self, request: Request, is_dragged: bool = False) -> None:
        if self._newest:
            self._newest.overtaken.set()
        self._newest = job = _PanelJob(self, _SECONDS_AT_REST * is_dragged)
        unreported = {"task": "", "share": None, "lines": (), "error": None}
        self.update(job, asked=request, phase="working", **unreported)
        self._worker.submit(lambda: self._attempt(job, request), job.stop)

    def cancel(self) -> None:
        self._worker.cancel()
        self.cancellations += 1
        if self.state.phase == "working":
            self._newest = None
            self.update(None, phase="cancelled")

    def abandon(self) -> None:
        """Cancel any work, and forget that it was asked for."""
        if self.state.phase == "working":
            self.cancel()
            self.update(self._newest, asked=None)

    def clear(self) -> None:
        self.cancel()
        self._drawn = []
        self.update(self._newest, **vars(PanelState()))

    def update(self, job: "_PanelJob | None", /, **changes: object) -> None:
        """A job that has been overtaken may still show its chart, while the newest is at work."""
        with self._lock:
            is_wanted = job and changes.get("answer") and job.after == self.cancellations
            if job is not self._newest and not is_wanted:
                return
            self.state = replace(self.state, **changes)  # type: ignore[arg-type]
        self._on_change()

    def _attempt(self, job: "_PanelJob", request: Request) -> None:
        warnings: list[str] = []
        try:
            with watching(job), collecting_warnings(warnings):
                self._show(job, self._work(request, self.state.answer), warnings)
        except Cancelled:
            pass
        except Exception as error:
            self.update(job, phase="failed", error=as_refusal(error))

    def _show(self, job: "_PanelJob", answer: Answer | Note, warnings: list[str]) -> None:
        if isinstance(answer, Note):
            lead = render("empty.html", note=answer)
            self.update(job, **vars(PanelState(self.state.asked, lead=lead)))
            return
        earlier = self.state.answer
        if earlier and answer.found is not None and answer.found is earlier.found:
            warnings[:0] = (line for line in self.state.warnings if line not in warnings)
        charts = _as_html(Section("", answer.lead), is_lead=True)
        lead = render("lead.html", answer=answer, charts=charts)
        self.update(job, answer=answer, lead=lead, error=None, warnings=[*warnings])
        if not job.overtaken.wait(job.pause):
            self._show_rest(job, answer.rest())
        self.update(job, phase="done", warnings=warnings)

    def _show_rest(self, job: "_PanelJob", sections: Sequence[Section]) -> None:
        """Plots are slow, so what is ready is shown before each, and none is drawn twice."""
        before, drawn = self._drawn, list[tuple[Section, str]]()
        for section in sections:
            html = next((html for old, html in before if old == section), None)
            if html is None and any(isinstance(b, Chart | Drawing) for b in section.blocks):
                self._keep(job, drawn + before[len(drawn) :])
                if job is not self._newest:
                    return
            drawn.append((section, html or _as_html(section)))
        self._keep(job, drawn)

    def _keep(self, job: "_PanelJob", drawn: list[tuple[Section, str]]) -> None:
        if job is self._newest:
            self._drawn = drawn
            self.update(job, rest="".join(html for _, html in drawn))


def _as_html(section: Section, is_lead: bool = False) -> str:
    return render("blocks.html", sections=[for_the_page(section, is_lead)])


class _PanelJob(Watcher):
    def __init__(self, panel: Panel, pause: float) -> None:
        super().__init__()
        self.after, self.pause = panel.cancellations, pause
        self.overtaken = threading.Event()
        self._panel = panel
        self._reported = time.monotonic()

    def advance(self, task: str, done: float, total: float | None, detail: str) -> None:
        if time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            task = printable(f"{task}: {detail}" if detail else task)
            self._panel.update(self, task=task, share=done / total if total else None)

    def announce(self, line: str) -> None:
        self._panel.update(self, lines=(*self._panel.state.lines, printable(line))[-_LINES_KEPT:])


def as_refusal(error: Exception) -> ScenarioError:
    """Any exception as an error for the page; an unexpected one's traceback is printed."""
    if isinstance(error, ScenarioError):
        return error
    if isinstance(error, MemoryError):
        return ScenarioError("this machine ran out of memory", "ask for fewer runs or people")
    traceback.print_exception(error)
    return ScenarioError(
        f"Kermack failed with {type(error).__name__}", "the terminal has the details"
    )
