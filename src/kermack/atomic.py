"""Files that are written whole or not at all."""

import contextlib
import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from kermack.errors import Place, ScenarioError
from kermack.progress import advance

PathLike = str | os.PathLike[str]
Writer = Callable[[Path], object]
# The temporary files being written, for a process that must exit at once to remove.
UNFINISHED: set[Path] = set()

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_TEMPORARY = re.compile(r"\.kermack-(?P<host>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{8}\.part")
_SECONDS_UNTIL_ABANDONED = 24 * 3600  # for another machine's, whose process cannot be asked


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block finishes."""
    target = Path(path).expanduser()
    if target in UNFINISHED:  # an outer block will move it, and knows the name to report
        yield target
        return
    temporary = target.parent / f".kermack-{_HOST}-{os.getpid()}-{secrets.token_hex(4)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(target.parent)
        UNFINISHED.add(temporary)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
            UNFINISHED.discard(temporary)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise ScenarioError(
            f"cannot write the file ({reason})",
            "choose another place, or make room",
            Place(str(path)),
        ) from None


def write_together(writers: Mapping[Path, Writer]) -> None:
    """No file takes the place of an earlier one until all are written."""
    with ExitStack() as stack:
        for done, (path, write) in enumerate(writers.items()):
            advance("Writing", done, len(writers), path.name)
            write(stack.enter_context(atomically(path)))


def _clear_abandoned(folder: Path) -> None:
    """Remove the temporary files of writers that were killed."""
    for file in folder.glob(".kermack-*.part"):
        if writer := _TEMPORARY.fullmatch(file.name):
            import psutil

            with contextlib.suppress(OSError):  # another user's, or just finished
                has_died = writer["host"] == _HOST and not psutil.pid_exists(int(writer["process"]))
                if has_died or time.time() - file.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    file.unlink()
