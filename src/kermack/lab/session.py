"""One open page: its drafts, its fits, its tabs and its event handlers."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import (
    compare,
    data,
    dataform,
    edits,
    explore,
    fit,
    forecast,
    outbreak,
    pickers,
)
from kermack.lab.carrying import with_table_of
from kermack.lab.catalogue import ScenarioCatalogue
from kermack.lab.draft import FILE, Draft
from kermack.lab.fits import Fits
from kermack.lab.history import History
from kermack.lab.jobs import collecting_warnings
from kermack.lab.panel import Panel, PanelState, Work, as_refusal
from kermack.lab.rendering import render
from kermack.lab.sidebar import Sidebar
from kermack.lab.uploads import with_an_upload, with_upload
from kermack.lab.wording import as_note, in_words
from kermack.lab.work import Answer, Note, PageChoices, Request

TABS: dict[str, Work] = {
    "explore": explore.work,
    "network": outbreak.work,
    "data": data.work,
    "fit": fit.work,
    "forecast": forecast.work,
    "compare": compare.work,
}

Event = Mapping[str, Any]


class LabSession:
    """Events are handled one at a time. `send` is given the parts of the page that changed.

    A tab shows what its `work` makes of a Request, and is run again whenever that differs.
    """

    def __init__(
        self, catalogue: ScenarioCatalogue, store: Path, send: Callable[[dict[str, Any]], None]
    ) -> None:
        self._catalogue, self._store, self._send = catalogue, store, send
        self._panels = {tab: Panel(work, self._publish) for tab, work in TABS.items()}
        self._fitting = Panel(self._fit, self._publish)  # it goes on whichever tab is shown
        self._tab, self._choices = "explore", PageChoices()
        self._history, self._fits = History(Draft("", store, 0, catalogue.first)), Fits()
        self._set_aside: Draft | None = None  # with an upload, while an example is open
        self._sidebar = Sidebar()
        self._note = ""
        self._refusal: ScenarioError | None = None
        self._settled: dict[str, Any] = {}  # the page as of the last event handled
        self._sent: dict[str, Any] = {}
        self._handling, self._sending = threading.Lock(), threading.RLock()

    @property
    def draft(self) -> Draft:
        return self._history.draft

    @property
    def panel(self) -> Panel:
        return self._panels[self._tab]

    def handle(self, event: Event) -> None:
        with self._handling, collecting_warnings([]):  # the tab's own work repeats any warning
            self._note, self._refusal = "", None
            try:
                self._act(event)
            except Exception as error:
                self._refusal = as_refusal(error)
            self._settle(event)

    def close(self) -> None:
        for panel in (self._fitting, *self._panels.values()):
            panel.cancel()

    def _request(self) -> Request:
        return Request(self.draft, self._choices, self._fits.of(self.draft), bool(self._fits))

    def _settle(self, event: Event) -> None:
        request = self._request()
        if self.panel.state.asked != request:
            self.panel.start(request, is_dragged="drag" in event)
        page = self._page(request, event)
        with self._sending:
            self._settled = page
            # A control whose change was refused must be put back, though nothing has changed.
            self._sent |= dict.fromkeys(("side", "picker"))
        self._publish()

    def _act(self, event: Event) -> None:
        action, value, history = event["action"], event.get("value"), self._history
        match action:
            case "start":
                self._history = History(self._catalogue.open(self.draft.opened))
            case "open":
                self._open(str(value))
            case "reset":
                self._show_afresh(self._catalogue.open(self.draft.opened))
            case "tab" if value in TABS:
                self._turn_to(value)
            case "choose":
                self._choose(event)
            case "run":
                self.panel.start(self._request())
            case "fit":
                self._turn_to("fit")
                self._fitting.start(self._request())
            case "cancel":
                (self._fitting if self._fitting.state.phase == "working" else self.panel).cancel()
            case "undo":
                history.undo()
            case "redo":
                history.redo()
            case "type":
                history.record(replace(self.draft, text=str(value)))
            case "upload":
                self._upload(event["name"], Path(event["file"]))
            case "adopt":
                history.record(self.draft.changed(fit.estimate_changes(self._request())))
                self._turn_to("explore")
            case _:
                draft, self._note = edits.edited(event, self.draft, history.earlier())
                history.record(draft, event.get("drag"))

    def _turn_to(self, tab: str) -> None:
        if tab != self._tab:  # nobody will see what it is working on
            self.panel.abandon()
        self._tab = tab

    def _open(self, key: str) -> None:
        """An upload goes along to a built-in model. An example has a population of its own."""
        opened = self._catalogue.open(key)
        with_table = with_an_upload([self.draft, *self._history.earlier()]) or self._set_aside
        if with_table and key.startswith("model:"):
            self._history.record(with_table_of(with_table, opened))
            self._sidebar, self._set_aside = Sidebar(), None
            self._note = "Your table and your population have come along to this model."
            return
        self._show_afresh(opened)
        if with_table:
            self._set_aside = with_table
            self._note = "Your table is set aside. Undo or a built-in model brings it back."

    def _show_afresh(self, draft: Draft) -> None:
        self._history.record(draft)
        self._sidebar, self._choices, self._set_aside = Sidebar(), PageChoices(), None
        for panel in (self._fitting, *self._panels.values()):
            panel.clear()

    def _upload(self, name: str, received: Path) -> None:
        draft, name = with_upload(self.draft, name, received, self._store)
        self._history.record(dataform.with_table(self.draft, draft, name))
        self._turn_to("data")

    def _choose(self, event: Event) -> None:
        self._choices = self._choices.chosen(event)
        if event.get("value") == "engines":
            self._history.record(self.draft.changed(pickers.with_runs(self.draft.scenario)))

    def _fit(self, request: Request, earlier: Answer | None) -> Note:
        fitted = fit.fitted(request.draft)
        with self._handling, collecting_warnings([]):
            self._fits.add(fitted)
            self._settle({})
        return Note("")

    def _page(self, request: Request, event: Event) -> dict[str, Any]:
        side, broken = self._sidebar.html(request, self._tab, is_dragged="drag" in event)
        history, catalogue = self._history, self._catalogue.choices()
        return {
            "handled": event.get("number", self._settled.get("handled", 0)),
            "tab": self._tab,
            "text": self.draft.text,
            "edited": bool(self._fits or self._set_aside or self._catalogue.differs(self.draft)),
            "picker": render("picker.html", catalogue=catalogue, history=history),
            "side": side,
            "title": self._sidebar.title,
            "draft": self.draft,
            "broken": broken,
        }

    def _busy(self, tab: str, draft: Draft) -> PanelState:
        """The state whose progress or failure the page shows: the fit's, or else the tab's."""
        state = self._fitting.state
        is_stopped = tab == "fit" and state.phase in ("failed", "cancelled")
        if state.phase == "working" or (is_stopped and state.asked and state.asked.draft == draft):
            return state
        return self._panels[tab].state

    def _publish(self) -> None:
        with self._sending:
            if not self._settled:
                return
            page = dict(self._settled)
            draft, broken = page.pop("draft"), page.pop("broken")
            state, busy = self._panels[page["tab"]].state, self._busy(page["tab"], draft)
            answer = state.answer
            doubt = answer.error if answer and answer.draft == draft else None
            error = self._refusal or broken or busy.error or state.error or doubt
            place = error.place if error else None
            is_behind = answer and answer.draft != draft and state.phase != "working"
            is_stale = bool(is_behind or state.phase in ("failed", "cancelled"))
            notes = answer.notes if answer and state.phase != "failed" else ()
            status = render(
                "status.html",
                busy=busy,
                again="fit" if busy is self._fitting.state else "run",
                error=error and as_note(error),
                notes=[Note(self._note)] * bool(self._note) + [*notes],
                warnings=[] if is_stale else [*map(in_words, state.warnings)],
            )
            is_marked = place and place.file == FILE and error is not self._refusal
            page |= {
                "phase": "working" if "working" in (busy.phase, state.phase) else state.phase,
                "stale": is_stale,
                "mistake": [place.line if place and is_marked else None, str(error or "")],
                "status": status,
                "lead": state.lead,
                "rest": state.rest,
                "files": render("files.html", answer=None if is_stale else answer),
            }
            changed = {key: part for key, part in page.items() if self._sent.get(key, self) != part}
            self._sent |= changed
            if changed:
                self._send(changed)
