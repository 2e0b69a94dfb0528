"""A checksum after the end of an HDF5 file, where other readers do not look.

It is verified in plain Python, because HDF5 can hang on a damaged file or misread it.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the superblock's version: where it gives the width of an address, and its first address.
_SUPERBLOCKS = {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}
_SUPERBLOCK_BYTES = 64
_LINE = b"\nkermack crc32 %08x\n"
_CHUNK_BYTES = 2**20


def append_checksum(path: Path) -> None:
    with path.open("rb+") as file:
        file.write(_checksum_line(file, path.stat().st_size))


def is_damaged(path: Path) -> bool:
    """Whether a file differs from what was saved, as far as can be told.

    A file that ends where HDF5 says it does has no checksum: it is older than they are, or another
    program has written to it. Damage to the checksum itself cannot make a file pass for that.
    """
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        length = size - len(_LINE % 0)
        file.seek(max(length, 0))
        if (line := file.read()).startswith(_LINE.partition(b"%")[0]):
            return line != _checksum_line(file, length)
        return _stated_length(file) not in (size, None)


def _checksum_line(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    checksum = 0
    for start in range(0, length, _CHUNK_BYTES):
        checksum = zlib.crc32(file.read(min(_CHUNK_BYTES, length - start)), checksum)
    return _LINE % checksum


def _stated_length(file: BinaryIO) -> int | None:
    """The end-of-file address, the third in the superblock; None if this is not HDF5."""
    file.seek(0)
    superblock = file.read(_SUPERBLOCK_BYTES).ljust(_SUPERBLOCK_BYTES, b"\0")
    version = superblock[len(_SIGNATURE)]
    if not superblock.startswith(_SIGNATURE) or version not in _SUPERBLOCKS:
        return None
    width_at, first = _SUPERBLOCKS[version]
    width = superblock[width_at]
    return int.from_bytes(superblock[first + 2 * width : first + 3 * width], "little")
