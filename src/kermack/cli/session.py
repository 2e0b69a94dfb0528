"""One command's dealings with the terminal: progress, warnings, errors and Ctrl-C."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from kermack.atomic import UNFINISHED
from kermack.errors import KermackWarning, ScenarioError, printable
from kermack.progress import Watcher, watching

BAD_INPUT = 2
INTERRUPTED = 130
_QUIET_SECONDS = 0.7  # quick work shows no bar
_LOG_SECONDS = 10  # between lines of progress when standard error is not a terminal


def plain_console(stderr: bool = False) -> Console:
    """A console that takes nothing in users' text for markup."""
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 110
    return console


class Session(Watcher):
    def __init__(self) -> None:
        super().__init__()
        self.console = plain_console(stderr=True)
        self.warnings: list[str] = []
        self.stack = ExitStack()  # what lasts as long as the command
        self._announced: set[str] = set()
        self._tasks: dict[str, TaskID] = {}
        self._began = self._logged = time.monotonic()
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.fields[detail]}", markup=False),
            console=self.console,
            transient=True,
            redirect_stdout=False,
        )

    def advance(self, task: str, done: float, total: float | None, detail: str) -> None:
        now = time.monotonic()
        if not self.console.is_terminal:
            if done and now - self._logged > _LOG_SECONDS:
                self._logged = now
                self.say(
                    f"{task}: {done:,.0f}{f' of {total:,.0f}' if total else ''} {detail}".rstrip()
                )
            return
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(printable(task), detail="")
        unfinished = total is None or done < total
        self._bars.update(
            self._tasks[task],
            completed=done,
            total=total,
            detail=printable(detail),
            visible=unfinished,
        )

    def show_bars_if_slow(self) -> None:
        if (
            self.console.is_terminal
            and self._tasks
            and time.monotonic() - self._began > _QUIET_SECONDS
        ):
            self._bars.start()

    def end_progress(self) -> None:
        self._began = float("inf")
        if self._bars.live.is_started:
            self._bars.stop()

    def announce(self, line: str) -> None:
        if line not in self._announced:
            self._announced.add(line)
            self.say(line)

    def say(self, line: str, style: str | None = None) -> None:
        self.console.print(printable(line), style=style, soft_wrap=True)

    def show_warning(self, message: Warning | str, category: type[Warning], *where: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.say(f"warning: {message}", "yellow")


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    try:
        yield
    except (ScenarioError, MemoryError) as error:
        out_of_memory = "this machine ran out of memory; ask for fewer runs, people or output times"
        message = error if isinstance(error, ScenarioError) else out_of_memory
        plain_console(stderr=True).print(f"error: {message}", style="red", soft_wrap=True)
        raise SystemExit(BAD_INPUT) from None


def run_command(work: Callable[[Session], None]) -> None:
    """Do the work on a thread, so that Ctrl-C is heard even while it compiles or computes."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console may lack β or ₀
    session = Session()
    failures: list[BaseException] = []

    def attempt() -> None:
        try:
            with watching(session), session.stack:
                work(session)
        except BaseException as error:
            failures.append(error)

    with warnings.catch_warnings(), refusing_bad_input():
        warnings.simplefilter("always", KermackWarning)
        warnings.showwarning = session.show_warning  # type: ignore[assignment]
        thread = threading.Thread(target=attempt, daemon=True)
        try:
            thread.start()
            while thread.is_alive():
                thread.join(0.1)
                session.show_bars_if_slow()
        except KeyboardInterrupt:
            _stop_at_once(session)
        finally:
            session.end_progress()
        if failures:
            raise failures[0]


def _stop_at_once(session: Session) -> None:
    session.stop.set()
    session.end_progress()
    session.say("Stopped.")
    for unfinished in list(UNFINISHED):
        with suppress(OSError):  # Windows keeps an open file; the next save clears it
            unfinished.unlink()
    sys.stderr.flush()
    os._exit(INTERRUPTED)  # a normal exit would wait for the compiler's thread
