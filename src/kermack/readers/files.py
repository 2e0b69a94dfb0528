"""A user's file as bytes or text: unpacked, decoded and held to a size limit."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.nodes import Node

MAX_BYTES = 512 * 2**20  # on disk, and again after each decompression
MAX_WORKBOOK_BYTES = 256 * 2**20
_MAX_WRAPPINGS = 3
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"{\\rtf": "a rich-text document",
}


@dataclass(frozen=True)
class Contents:
    """What a file holds once unpacked."""

    file: str  # as the user wrote it
    suffix: str  # of the innermost name, in lower case
    data: bytes
    is_workbook: bool = False

    def error(self, cause: str, remedy: str = "", line: int | None = None) -> ScenarioError:
        return ScenarioError(cause, remedy, Place(self.file, line))

    def text(self, encoding: Node | None = None) -> str:
        """The text, with one kind of line end and with accents composed."""
        for mark, kind in _FOREIGN.items():
            if self.data.startswith(mark):
                raise self.error(f"this is {kind}", "save it as CSV or xlsx")
        try:
            text = self.data.decode(encoding.text()) if encoding else decode(self.data)
        except (LookupError, ValueError) as problem:
            raise self.error(
                f"the text cannot be decoded ({problem})", "save it as UTF-8, or set `encoding`"
            ) from None
        if len(re.findall("[\x00-\x08\x0e-\x19]", text[:2000])) > 4 + len(text[:2000]) // 20:
            raise self.error("this is not a text file", "save it as CSV or xlsx")
        for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\0", ""), ("\x1a", ""), ("\ufeff", "")):
            text = text.replace(old, new)
        return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_file(source: Node, member: Node | None = None) -> Contents:
    """Read the file that a node names. Compression is known by its content, not by its name."""
    path = source.path()
    name = PurePosixPath(path.name)
    try:
        _check_size(source, path.stat().st_size, MAX_BYTES)
        data = path.read_bytes()
        for _ in range(_MAX_WRAPPINGS):
            opener = next((o for mark, o in _COMPRESSIONS.items() if data.startswith(mark)), None)
            if opener:
                data = _read_limited(source, opener(io.BytesIO(data)))
                name = PurePosixPath(name.stem)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if "xl/workbook.xml" in archive.namelist():
                    unpacked = sum(part.file_size for part in archive.infolist())
                    _check_size(source, unpacked, MAX_WORKBOOK_BYTES)
                    return Contents(source.value, ".xlsx", data, is_workbook=True)
                part = _choose_member(source, archive, member)
                _check_size(source, part.file_size, MAX_BYTES)
                data, name = _read_limited(source, archive.open(part)), PurePosixPath(part.filename)
    except _DAMAGE as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise source.error(
            f"{source.value!r} cannot be read: {reason}", "check that it is whole and readable"
        ) from None
    return Contents(source.value, name.suffix.lower(), data)


def _check_size(source: Node, size: int, limit: int) -> None:
    if size > limit:
        raise source.error(
            f"{source.value!r} holds more than {limit / 2**20:,.0f} MiB when unpacked",
            "keep only the rows and columns needed, or load it in Python and pass the object",
        )


def _read_limited(source: Node, stream: Any) -> bytes:
    chunks, size = [], 0
    with stream:
        while chunk := stream.read(2**22):
            size += len(chunk)
            _check_size(source, size, MAX_BYTES)
            chunks.append(chunk)
    return b"".join(chunks)


def _choose_member(source: Node, archive: zipfile.ZipFile, member: Node | None) -> zipfile.ZipInfo:
    parts = {
        part.filename: part
        for part in archive.infolist()
        if not part.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", part.filename)
    }
    if member:
        return parts[member.choice(parts, "member")]
    if "Project_xml" in parts:
        raise source.error(f"{source.value!r} is a Gephi project", "export its graph as GEXF")
    if "content.xml" in parts or "[Content_Types].xml" in parts:
        raise source.error(f"{source.value!r} is not an xlsx workbook", "save it as CSV or xlsx")
    names = [name for name in parts if not re.search(r"(?i)(^|/)(readme|licen[cs]e)", name)]
    if len(names) != 1:
        raise source.error(
            f"{source.value!r} holds {len(names)} data files",
            f"name one with `member`: {suggest('', names)}",
        )
    return parts[names[0]]


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32; failing those, in Windows' Western code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return data.decode(encoding)
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
