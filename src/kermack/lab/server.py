"""Serves the lab on this machine alone, until Ctrl-C."""

import gc
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import webbrowser
from pathlib import Path

from kermack.errors import Place, ScenarioError

_ADDRESS = "127.0.0.1"
_POLL_SECONDS = 0.05
_MESSAGE_BYTES = 2**21


def serve(source: str | None, port: int, browser: bool) -> None:
    """Run the lab's server; port 0 takes any free port."""
    scratch = Path(tempfile.mkdtemp(prefix="kermack-lab-"))
    tempfile.tempdir = str(scratch)  # Shiny's copies of uploads then go when it goes

    def stop(number: int, frame: object) -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(128 + number)  # a normal exit would wait for the compiler's thread

    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with _listening(port) as listener:
            _run(source, listener, scratch, browser)
    finally:
        tempfile.tempdir = None
        shutil.rmtree(scratch, ignore_errors=True)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_ADDRESS, port))
    except OSError as error:
        raise ScenarioError(
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)})",
            "name another, or leave it out for a free one",
            Place(key="--port"),
        ) from None


def _run(source: str | None, listener: socket.socket, scratch: Path, browser: bool) -> None:
    import uvicorn

    from kermack.lab.app import make_app
    from kermack.lab.catalogue import ScenarioCatalogue
    from kermack.lab.guard import guarded
    from kermack.lab.work import PageChoices
    from kermack.precompile import in_the_background

    catalogue = ScenarioCatalogue(source, scratch)
    catalogue.check_first()
    in_the_background(PageChoices.engines)
    config = uvicorn.Config(
        guarded(make_app(catalogue, scratch)),
        lifespan="off",
        log_level="error",
        proxy_headers=False,
        ws_max_size=_MESSAGE_BYTES,
        ws_per_message_deflate=False,
    )
    server = uvicorn.Server(config)
    gc.set_threshold(50_000)  # a chart makes so many objects that collections would stall a slider
    # Off the main thread, Uvicorn leaves signals alone.
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    while thread.is_alive() and not server.started:
        time.sleep(_POLL_SECONDS)
    if server.started:
        address = f"http://{_ADDRESS}:{listener.getsockname()[1]}/"
        print(f"The lab is at {address}", flush=True)
        print("Press Ctrl-C to stop it.", file=sys.stderr, flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    while thread.is_alive():
        thread.join(_POLL_SECONDS)
    raise SystemExit("error: the lab's server has stopped")
