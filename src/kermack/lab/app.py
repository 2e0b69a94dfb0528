"""The Shiny app: serves the page, and passes events between it and its LabSession."""

import asyncio
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from htmltools import HTMLDependency
from shiny import App, Inputs, Outputs, Session, reactive, ui
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse

from kermack.errors import import_extra
from kermack.lab import downloads
from kermack.lab.catalogue import ScenarioCatalogue
from kermack.lab.jobs import collecting_warnings
from kermack.lab.panel import as_refusal
from kermack.lab.rendering import render
from kermack.lab.session import LabSession
from kermack.lab.uploads import SUFFIXES

_STATIC = Path(__file__).parent / "static"


def make_app(catalogue: ScenarioCatalogue, scratch: Path) -> App:
    def server(input: Inputs, output: Outputs, session: Session) -> None:
        _connect(input, session, catalogue, Path(tempfile.mkdtemp(dir=scratch)))

    return App(_page(), server, static_assets={"/static": _STATIC, "/plotly": _plotly_folder()})


def _plotly_folder() -> Path:
    """The package `plotly` carries plotly.js, which is all that the lab uses of it."""
    return Path(import_extra("plotly", "lab", "the lab").__path__[0]) / "package_data"


def _page() -> ui.TagList:
    upload = ui.input_file("upload", None, accept=list(SUFFIXES), button_label="Upload a table")
    head = ui.head_content(
        ui.tags.title("Kermack lab"),
        ui.tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        ui.tags.link(rel="icon", href="static/icon.svg"),
        ui.tags.link(rel="stylesheet", href="static/lab.css"),
        ui.tags.script(src="plotly/plotly.min.js", defer=True),
        ui.tags.script(src="static/lab.js", type="module"),
    )
    # An empty later version stands in for Shiny's spinners, whose inline script the page forbids.
    no_spinners = HTMLDependency("shiny-busy-indicators", "9999")
    return ui.TagList(head, no_spinners, ui.HTML(render("page.html", upload=upload)))


def _connect(input: Inputs, session: Session, catalogue: ScenarioCatalogue, store: Path) -> None:
    loop = asyncio.get_running_loop()
    outbox: asyncio.Queue[dict[str, Any]] = asyncio.Queue()

    def send(parts: dict[str, Any]) -> None:
        loop.call_soon_threadsafe(outbox.put_nowait, parts)

    async def deliver() -> None:
        while True:
            await session.send_custom_message("page", await outbox.get())

    lab, events = LabSession(catalogue, store, send), ThreadPoolExecutor(1)
    sender = loop.create_task(deliver())

    @reactive.effect
    @reactive.event(input.event)
    def _on_event() -> None:
        if isinstance(event := input.event(), dict):
            events.submit(lab.handle, event)

    @reactive.effect
    @reactive.event(input.upload)
    def _on_upload() -> None:
        file = input.upload()[0]
        events.submit(
            lab.handle, {"action": "upload", "name": file["name"], "file": file["datapath"]}
        )

    def close() -> None:
        sender.cancel()
        events.submit(lab.close)
        events.submit(shutil.rmtree, store, ignore_errors=True)
        events.shutdown(wait=False)

    session.on_ended(close)
    serve: Any = _serve_download
    routes = {k: session.dynamic_route(k, partial(serve, lab, k)) for k in downloads.KINDS}
    send({"routes": routes})


async def _serve_download(lab: LabSession, kind: str, request: Request) -> Response:
    try:
        with collecting_warnings([]):
            name, contents = await asyncio.to_thread(
                downloads.download, kind, lab.panel.state, lab.draft
            )
    except Exception as error:
        return PlainTextResponse(str(as_refusal(error)), 409)
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(contents, headers=headers, media_type="application/octet-stream")
