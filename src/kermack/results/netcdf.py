"""Stored files: NetCDF with a format version and a checksum, written whole or not at all."""

import io
import os
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kermack.atomic import PathLike, atomically
from kermack.errors import Place, ScenarioError
from kermack.results.checksum import append_checksum, is_damaged
from kermack.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
ROOT = "/"
_MOST_BYTES_OF_METADATA = 2**22  # in one write; a longer one is an array


class _DeferringFile(io.FileIO):
    """A file that keeps a failure for later, since HDF5 crashes the process if a write fails.

    From then on it holds writes in memory, where HDF5 can read its own metadata back.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self.in_use = threading.Lock()  # HDF5 also crashes if its file is closed under it
        self._held: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        content, start = memoryview(data).cast("B"), self.tell()
        try:
            while not self.failure and (done := self.tell() - start) < len(content):
                super().write(content[done:])
        except OSError as error:
            self.failure = error
        if self.failure and len(content) <= _MOST_BYTES_OF_METADATA:
            self._held.append((start, bytes(content)))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        content, start = memoryview(buffer).cast("B"), self.tell()
        found = super().readinto(content) or 0
        content[found:] = bytes(len(content) - found)
        for at, held in self._held:
            low, high = max(at, start), min(at + len(held), start + len(content))
            if low < high:
                content[low - start : high - start] = held[low - at : high - at]
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def write_groups(path: PathLike, kind: str, groups: Mapping[str, "xr.Dataset"]) -> None:
    """Write datasets as the groups of one file, with the kind and versions stamped on ROOT."""
    import xarray as xr

    stamp = {"kermack_kind": kind, "format_version": FORMAT_VERSION, "kermack_version": __version__}
    root = groups.get(ROOT, xr.Dataset())
    stamped = {ROOT: root, **groups} | {ROOT: root.assign_attrs(stamp | root.attrs)}
    with atomically(path) as temporary:
        file = _DeferringFile(temporary)
        # On another thread, so that Ctrl-C cannot make a write fail.
        with ThreadPoolExecutor(1) as thread:
            try:
                thread.submit(_write_netcdf, file, stamped).result()
            except BaseException as error:
                file.failure = file.failure or error
        with file.in_use:  # an executor that is interrupted as its thread starts does not wait
            file.close()
        if file.failure:
            raise file.failure
        append_checksum(temporary)


def _write_netcdf(file: _DeferringFile, groups: Mapping[str, "xr.Dataset"]) -> None:
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    with file.in_use:
        if file.closed:
            return
        # Opened once: `to_netcdf` opens it for each group, and every opening visits all the groups.
        with h5netcdf.File(file, "w") as netcdf:
            for name, dataset in groups.items():
                if not file.failure:
                    dataset.dump_to_store(H5NetCDFStore(netcdf, group=name, mode="w"))


def is_netcdf(path: PathLike) -> bool:
    """Whether a file starts as those that `write_groups` writes do."""
    if not os.path.isfile(expanded := os.path.expanduser(path)) or not os.access(expanded, os.R_OK):
        return False
    with open(expanded, "rb") as file:
        return file.read(4) == b"\x89HDF"


def read_groups(path: PathLike) -> tuple[str, dict[str, "xr.Dataset"]]:
    """A file's kind and its groups, in memory, by their paths with no leading slash."""
    import xarray as xr

    place, file = Place(str(path)), Path(path).expanduser()
    if not file.is_file():
        raise ScenarioError("there is no such file", "check the path", place)
    foreign = ScenarioError(
        "this is not a whole file saved by Kermack",
        "read a file that .save() or --out wrote",
        place,
    )
    dates = xr.coders.CFDatetimeCoder(time_unit="s")  # nanoseconds reach only the year 2262
    try:
        damaged = is_damaged(file)
    except OSError as error:
        cause = f"cannot read the file ({error.strerror})"
        raise ScenarioError(cause, "check its permissions and its disk", place) from None
    if damaged:
        raise ScenarioError(
            "this is not a whole file: it has been damaged or cut short since it was saved",
            "restore it from a copy, or run its scenario again",
            place,
        )
    try:
        opened = xr.open_groups(file, engine="h5netcdf", decode_timedelta=False, decode_times=dates)
        try:
            groups = {name.strip("/") or ROOT: dataset.load() for name, dataset in opened.items()}
        finally:
            for dataset in opened.values():
                dataset.close()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise foreign from None
    attributes = groups[ROOT].attrs
    if "kermack_kind" not in attributes or "format_version" not in attributes:
        raise foreign
    if attributes["format_version"] > FORMAT_VERSION:
        raise ScenarioError(
            f"the file has format version {attributes['format_version']}, "
            f"and this release reads up to {FORMAT_VERSION}",
            "upgrade Kermack",
            place,
        )
    return str(attributes["kermack_kind"]), groups
