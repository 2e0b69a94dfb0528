"""A scenario's values, each with its place, and checked ways to read them."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kermack.errors import Place, ScenarioError, suggest

MAX_NESTING = 40
MAX_VALUES = 2_000_000


@dataclass(frozen=True)
class Origin:
    """The file that values came from, and the folder that their paths start at."""

    file: str | None
    folder: Path
    confined: bool = False  # paths may not leave the folder: for text typed into the lab


@dataclass(frozen=True, eq=False)
class Node:
    """One value: a scalar, a dict or list of nodes, or a Python object such as a DataFrame.

    Scenarios are merged from files and keywords node by node, so each node keeps its own origin.
    """

    value: Any
    origin: Origin
    key: str = ""
    line: int | None = None
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)  # what was built from it

    @property
    def place(self) -> Place:
        return Place(self.origin.file, self.line, self.key)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, str)

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, (int, float)) and not isinstance(self.value, bool)

    def error(self, cause: str, remedy: str = "") -> ScenarioError:
        return ScenarioError(cause, remedy, self.place)

    def expected(self, what: str, remedy: str = "") -> ScenarioError:
        return self.error(f"expected {what}, found {self._describe()}", remedy or "correct it")

    def holding(self, value: Any) -> "Node":
        """A node in the same place with another value."""
        return Node(value, self.origin, self.key, self.line)

    def entries(self) -> dict[str, "Node"]:
        """A mapping whose keys the user chooses."""
        if self.value is None:
            return {}
        if not self.is_mapping:
            raise self.expected("a mapping such as {name: value}")
        return dict(self.value)

    def fields(self, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, "Node"]:
        """A mapping with known keys. A key set to null counts as absent."""
        entries = self.entries()
        for name, child in entries.items():
            if name not in allowed:
                raise child.error(f"unknown key {name!r}", self._remedy_for(name, allowed))
        present = {name: child for name, child in entries.items() if child.value is not None}
        for name in required:
            if name not in present:
                raise self.error(f"the key {name!r} is missing", "add it")
        return present

    def items(self) -> list["Node"]:
        if self.value is None:
            return []
        if not self.is_list:
            raise self.expected("a list such as [a, b]")
        return list(self.value)

    def one_or_more(self) -> list["Node"]:
        """A list's items, or this node alone."""
        return self.items() if self.is_list else [self]

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        if not self.is_number or not abs(self.value) < 1e308:
            raise self.expected("a finite number")
        if not low <= self.value <= high:
            raise self.expected(f"a number {_between(low, high)}")
        return float(self.value)

    def positive(self) -> float:
        if self.number() <= 0:
            raise self.expected("a number above 0")
        return float(self.value)

    def integer(self, low: float = -math.inf, high: float = math.inf) -> int:
        if not self.is_number or not abs(self.value) < 1e308 or self.value != int(self.value):
            raise self.expected("a whole number")
        if not low <= self.value <= high:
            raise self.expected(f"a whole number {_between(low, high)}")
        return int(self.value)

    def text(self) -> str:
        """Text, or a number used as a label."""
        if not (self.is_text or self.is_number):
            raise self.expected("a name")
        return str(self.value)

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.expected("true or false")
        return self.value

    def choice(self, options: Collection[str], kind: str) -> str:
        name = self.text()
        if name not in options:
            raise self.error(f"unknown {kind} {name!r}", suggest(name, options))
        return name

    def path(self) -> Path:
        """An existing file, relative to the scenario's folder."""
        if not self.is_text or "\0" in self.value:
            raise self.expected("a file's path")
        folder = self.origin.folder
        path = Path(os.path.realpath(folder / os.path.expanduser(self.value)))
        if self.origin.confined and not path.is_relative_to(folder.resolve()):
            raise self.error(
                f"{self.value!r} lies outside the scenario's folder", "copy the file into it"
            )
        if not os.path.isfile(path):
            names = os.listdir(path.parent) if os.path.isdir(path.parent) else []
            hint = suggest(path.name, names)
            remedy = hint if hint.endswith("?") else "paths start at the scenario's folder"
            raise self.error(f"there is no file {self.value!r}", remedy)
        return path

    def plain(self) -> Any:
        """The value as ordinary dicts and lists."""
        if self.is_mapping:
            return {name: child.plain() for name, child in self.value.items()}
        if self.is_list:
            return [child.plain() for child in self.value]
        return self.value

    def _describe(self) -> str:
        if self.is_mapping or self.is_list:
            return "a mapping" if self.is_mapping else "a list"
        if self.value is None:
            return "nothing"
        if isinstance(self.value, str | int | float):
            shown = repr(self.value)
            return shown if len(shown) <= 60 else shown[:57] + "..."
        return f"a {type(self.value).__name__}"

    def _remedy_for(self, name: str, allowed: Collection[str]) -> str:
        if self.value[name].value is None and re.search(r"[()]|^[\d.]+$", name):
            return "inside {...} YAML splits a value at its commas, so quote the expression"
        return suggest(name, allowed)


def _between(low: float, high: float) -> str:
    least, most = (f"{end:,}" if isinstance(end, int) else f"{end:,.15g}" for end in (low, high))
    if high == math.inf:
        return f"of at least {least}"
    return f"of at most {most}" if low == -math.inf else f"from {least} to {most}"


def child_key(parent: str, name: str | int) -> str:
    if isinstance(name, int):
        return f"{parent}[{name}]"
    return f"{parent}.{name}" if parent else name


def from_python(value: Any, key: str = "", origin: Origin | None = None) -> Node:
    """Copy Python data into nodes. Graphs, sparse matrices and callables are kept as they are."""
    source = origin or Origin(None, Path.cwd())
    remaining = MAX_VALUES

    def convert(value: Any, key: str, depth: int) -> Node:
        nonlocal remaining
        remaining -= 1
        if isinstance(value, Node):
            return value
        if depth > MAX_NESTING or remaining < 0:
            raise ScenarioError(
                f"the scenario nests over {MAX_NESTING} levels or holds over {MAX_VALUES:,} values",
                "put large tables in files",
                Place(key=key[:80]),
            )
        value = _simplify(value)
        if isinstance(value, Mapping):
            value = {
                str(name): convert(child, child_key(key, str(name)), depth + 1)
                for name, child in value.items()
            }
        elif isinstance(value, list | tuple | range):
            value = [convert(child, child_key(key, i), depth + 1) for i, child in enumerate(value)]
        return Node(value, source, key)

    return convert(value, key, 0)


def _simplify(value: Any) -> Any:
    if value is None or type(value) in (str, int, float, bool, dict, list):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    library = type(value).__module__.partition(".")[0]
    if library == "numpy" and hasattr(value, "dtype"):
        return (value.astype("datetime64[s]") if value.dtype.kind == "M" else value).tolist()
    if library == "pandas":
        if hasattr(value, "columns"):
            return value.copy()
        if hasattr(value, "tolist"):
            labelled = getattr(value, "index", None) is not None and value.index.dtype.kind == "O"
            return value.to_dict() if labelled else value.tolist()
        return None if type(value).__name__ == "NAType" else value
    return float(value) if isinstance(value, numbers.Real) else value
