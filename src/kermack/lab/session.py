"""The state of one open page: its scenario, its tabs and its event handlers."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kermack.engines.catalogue import (
    ENGINES,
)
from kermack.errors import ScenarioError
from kermack.lab import compare, edits, explore, fit, fitform, outbreak, pickers
from kermack.lab.catalogue import ScenarioCatalogue
from kermack.lab.draft import FILE, Draft
from kermack.lab.jobs import collecting_warnings
from kermack.lab.panel import Panel, as_refusal
from kermack.lab.rendering import render
from kermack.lab.sidebar import Sidebar
from kermack.lab.uploads import with_upload
from kermack.lab.work import PageChoices

TABS = {"explore": explore.work, "compare": compare.work, "network": outbreak.work, "fit": fit.work}
_UNDOS = 100

Event = Mapping[str, Any]


class LabSession:
    """Events are handled one at a time. `send` is given the parts of the page that changed."""

    def __init__(
        self, catalogue: ScenarioCatalogue, store: Path, send: Callable[[dict[str, Any]], None]
    ) -> None:
        self._catalogue, self._store, self._send = catalogue, store, send
        self._panels = {tab: Panel(work, self._publish) for tab, work in TABS.items()}
        self._tab, self._choices, self._opened = "explore", PageChoices(), catalogue.first
        self.draft = Draft("", store, 0)
        self._history: list[tuple[Draft, str]] = []
        self._last_edit: object = None
        self._sidebar = Sidebar()
        self._note = ""
        self._refusal: ScenarioError | None = None
        self._settled: dict[str, Any] = {}  # the page as of the last event handled
        self._sent: dict[str, Any] = {}
        self._lock = threading.RLock()

    @property
    def panel(self) -> Panel:
        return self._panels[self._tab]

    def handle(self, event: Event) -> None:
        with collecting_warnings([]):  # the tab's own work repeats any warning
            self._handle(event)

    def _handle(self, event: Event) -> None:
        if event.get("action") != "resize":
            self._note, self._refusal = "", None
        try:
            self._act(event)
        except Exception as error:
            self._refusal = as_refusal(error)
        if self._needs_work(event.get("action")):
            self.panel.start(self.draft, self._choices)
        with self._lock:
            self._settled = self._page(event.get("number", self._settled.get("handled", 0)))
            # A control whose change was refused must be put back, though nothing has changed.
            self._sent |= dict.fromkeys(("side", "picker"))
        self._publish()

    def close(self) -> None:
        for panel in self._panels.values():
            panel.cancel()

    def _needs_work(self, action: object) -> bool:
        state = self.panel.state
        if state.asked == (self.draft, self._choices) or action == "cancel":
            return False
        if action == "resize" and state.phase != "done":
            return False
        return self._tab != "fit" or fit.needs_no_fitting(self.draft, state.answer)

    def _act(self, event: Event) -> None:
        action, value = event["action"], event.get("value")
        match action:
            case "start":
                self._choose_size(event)
                self._open(self._opened)
                self._history.clear()
            case "resize":
                self._choose_size(event)
            case "open":
                self._open(str(value))
            case "tab" if value in TABS:
                if self._tab not in ("fit", value):  # nobody asked for it, and nobody will see it
                    self.panel.abandon()
                self._tab = value
            case "choose":
                self._choose(event, value)
            case "run":
                self.panel.start(self.draft, self._choices)
            case "cancel":
                self.panel.cancel()
            case "undo" if self._history:
                self.draft, self._opened = self._history.pop()
                self._last_edit = None
            case "type":
                self._edit(replace(self.draft, text=str(value)), action)
            case "upload":
                self._upload(event["name"], Path(event["file"]))
            case "sheet":
                source = {"data": self.draft.scenario.section("fit").plain()["data"], action: value}
                self._edit(fitform.guess_for(self.draft, source, self._sidebar.tables))
            case "adopt":
                self._edit(self.draft.changed(fit.estimate_changes(self.panel.state.answer)))
                self._tab = "explore"
            case _:
                changes, self._note = edits.changes_for(event, self.draft, self._sidebar.tables)
                self._edit(self.draft.changed(changes), event.get("path"))

    def _open(self, key: str) -> None:
        self._edit(self._catalogue.open(key))
        self._opened, self._sidebar = key, Sidebar()
        self._choices = PageChoices(self._choices.width, self._choices.height)
        for panel in self._panels.values():
            panel.clear()

    def _upload(self, name: str, received: Path) -> None:
        draft, name = with_upload(self.draft, name, received, self._store)
        self._edit(fitform.first_guess(draft, name, self._sidebar.tables))
        self._note = "Check what each column counts and the population’s size, then press Fit."

    def _edit(self, draft: Draft, kind: object = None) -> None:
        """A run of edits of one kind, such as a slider's, is undone as one."""
        if kind is None or kind != self._last_edit:
            self._history = [*self._history[-_UNDOS:], (self.draft, self._opened)]
        self.draft, self._last_edit = draft, kind

    def _choose_size(self, event: Event) -> None:
        width, height = (min(max(int(event[key]), 240), 2400) for key in ("width", "height"))
        self._choices = replace(self._choices, width=width, height=height)

    def _choose(self, event: Event, value: Any) -> None:
        choices, name = self._choices, event["name"]
        if name == "engines":
            engines = (
                e for e in ENGINES if (value if e == event["engine"] else e in choices.engines)
            )
            value = tuple(engines)
        elif name in ("curve", "compared", "moment"):
            value = float(value) if name == "moment" else str(value)
        else:
            return
        self._choices = replace(choices, **{name: value})
        if value == "engines" and (changes := pickers.with_runs(self.draft.scenario)):
            self._edit(self.draft.changed(changes))

    def _page(self, handled: int) -> dict[str, Any]:
        side, broken = self._sidebar.html(self.draft, self._tab, self._choices)
        picker = render(
            "picker.html",
            catalogue=self._catalogue.choices(),
            opened=self._opened,
            can_undo=self._history,
        )
        return {
            "handled": handled,
            "tab": self._tab,
            "text": self.draft.text,
            "picker": picker,
            "side": side,
            "title": self._sidebar.title,
            "broken": broken,
        }

    def _publish(self) -> None:
        with self._lock:
            if not self._settled:
                return
            page = dict(self._settled)
            state, broken = self._panels[page["tab"]].state, page.pop("broken")
            is_current = state.asked is not None and state.asked[0] == self.draft
            error = self._refusal or broken or (state.error if is_current else None)
            place = error.place if error else None
            values = {"tab": page["tab"], "state": state, "is_current": is_current}
            page |= {
                "phase": state.phase,
                "stale": state.phase == "cancelled" or not (is_current and state.answer),
                "mistake": [place.line if place and place.file == FILE else None, str(error or "")],
                "status": render("status.html", **values, error=error, note=self._note),
                "lead": state.lead or render("empty.html", **values, choices=self._choices),
                "rest": state.rest,
                "files": render("files.html", answer=state.answer),
            }
            changed = {key: part for key, part in page.items() if self._sent.get(key, self) != part}
            self._sent |= changed
            if changed:
                self._send(changed)
