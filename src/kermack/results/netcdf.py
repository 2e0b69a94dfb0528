"""Stored files: NetCDF with a format version, written whole or not at all."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from kermack.errors import Place, ScenarioError
from kermack.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
ROOT = "/"
PathLike = str | os.PathLike[str]
# The temporary files being written, for a process that must exit at once to remove.
UNFINISHED: set[Path] = set()


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block finishes."""
    target = Path(path).expanduser()
    temporary = target.parent / f".{target.name}.{secrets.token_hex(4)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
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


def write_groups(path: PathLike, kind: str, groups: Mapping[str, "xr.Dataset"]) -> None:
    """Write datasets as the groups of one file, with the kind and versions stamped on ROOT."""
    import xarray as xr

    stamp = {"kermack_kind": kind, "format_version": FORMAT_VERSION, "kermack_version": __version__}
    root = groups.get(ROOT, xr.Dataset())
    with atomically(path) as temporary:
        root.assign_attrs(stamp | root.attrs).to_netcdf(temporary, engine="h5netcdf")
        for name, dataset in groups.items():
            if name != ROOT:
                dataset.to_netcdf(temporary, mode="a", group=name, engine="h5netcdf")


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
