"""The scenario's text, which is the lab's only model state, and the files that it may name."""

import io
import os
import re
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import limits
from kermack.lab.rewriting import Changes, KeyPath, rewritten
from kermack.readers.documents import parse_document, read_document
from kermack.readers.nodes import Node, Origin
from kermack.scenario import library
from kermack.scenario.scenario import Scenario, read_scenario

FILE = library.EXAMPLE_FILE
_NEVER_PATHS = ("name", "description", "extends")
_POPULATIONS_KEPT = 4
_populations: OrderedDict[object, Node] = OrderedDict()
_populations_lock = Lock()


@dataclass(frozen=True)
class Draft:
    text: str
    folder: Path
    seed: int  # used while the text has none
    opened: str  # the catalogue's key of what it began as
    uploads: Mapping[str, Path] = field(default_factory=dict)  # each in a folder of its own

    @cached_property
    def root(self) -> Node:
        limits.check_text(self.text)
        return self._placed(parse_document(self.text, Origin(FILE, self.folder, confined=True)))

    @cached_property
    def scenario(self) -> Scenario:
        """Parsed and seeded; nothing of it is built yet."""
        scenario = read_scenario(self.root)
        return scenario.replace(seed=self.seed) if scenario.settings.seed is None else scenario

    def changed(self, changes: Changes) -> "Draft":
        self.root.entries()  # refuses text that is not a mapping
        if len(changes) == 1 and (quickly := self._with_number(*next(iter(changes.items())))):
            return quickly
        return replace(self, text=rewritten(self.text, changes)) if changes else self

    def _with_number(self, path: KeyPath, value: object) -> "Draft | None":
        """One number typed over another, which spares a slider a round trip through YAML."""
        node, lines = self.at(*path), self.text.split("\n")
        if not (node and node.is_number and node.line and type(value) in (int, float)):
            return None
        pattern = rf"(?<=(?<![\w-]){re.escape(str(path[-1]))}: )[-+.\w]+"
        lines[node.line - 1], count = re.subn(pattern, f"{value:.15g}", lines[node.line - 1])
        draft = replace(self, text="\n".join(lines))
        is_it = count == 1 and node.key == ".".join(map(str, path))  # and not an alias of it
        return draft if is_it and draft.plain(*map(str, path)) == value else None

    def at(self, *path: str | int) -> Node | None:
        """The value under these keys, if the text has one."""
        node: Node | None = self.root
        for key in path:
            node = node.value.get(key) if node and node.is_mapping else None
        return node if node and node.value is not None else None

    def plain(self, *path: str, otherwise: Any = None) -> Any:
        node = self.at(*path)
        return node.plain() if node else otherwise

    def files(self) -> dict[str, Path]:
        """Each file that the scenario names, by the name that it has in a download."""
        found = {}
        for keys, node, path in _files_in(self.root):
            found[name := self._name_of(node, path)] = path
            if keys[-1] == "model":  # a model's file may name files of its own
                model = read_document(path, Origin(node.value, path.parent, confined=True))
                found |= {
                    os.path.normpath(Path(name).parent / inner.value): file
                    for inner_keys, inner, file in _files_in(model)
                    if inner_keys[0] == "parameters" and _stays_below(inner.value)
                }
        return found

    def portable_text(self) -> str:
        """The text with its seed, and with paths that hold wherever its files are unpacked."""
        changes: dict[KeyPath, object] = {
            keys: name
            for keys, node, path in _files_in(self.root)
            if (name := self._name_of(node, path)) != node.value
        }
        if read_scenario(self.root).settings.seed is None:
            changes["simulation", "seed"] = self.seed
        return self.changed(changes).text

    def download(self) -> tuple[str, bytes]:
        """The scenario's file, or an archive of it with its data and their credits."""
        text, files = self.portable_text(), self.files()
        if not files:
            return FILE, text.encode()
        if (credits := self.folder / "CREDITS.md").is_file() and not credits.is_symlink():
            files[credits.name] = credits
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr(FILE, text)
            for name, path in files.items():
                archive.write(path, name)
        return "scenario.zip", packed.getvalue()

    def _name_of(self, node: Node, path: Path) -> str:
        name = path.relative_to(node.origin.folder.resolve()).as_posix()
        return f"original-{name}" if name == FILE else name

    def _placed(self, node: Node) -> Node:
        """The node, with the name of an upload pointing at the upload's own folder."""
        if node.is_text and node.value in self.uploads:
            return replace(
                node, origin=replace(node.origin, folder=self.uploads[node.value].parent)
            )
        if node.is_list:
            return node.holding([self._placed(item) for item in node.value])
        if node.is_mapping:
            placed = node.holding({key: self._placed(child) for key, child in node.value.items()})
            return _as_built_before(placed) if node.key.endswith("population") else placed
        return node


def _files_in(node: Node, keys: KeyPath = ()) -> Iterator[tuple[KeyPath, Node, Path]]:
    if node.is_mapping or node.is_list:
        for key, child in node.value.items() if node.is_mapping else enumerate(node.value):
            yield from _files_in(child, (*keys, key))
    elif node.is_text and keys and keys[-1] not in _NEVER_PATHS:
        is_built_in = keys[-1] == "model" and node.value in library.models()
        if not is_built_in and os.path.isfile(node.origin.folder / os.path.expanduser(node.value)):
            try:
                yield keys, node, node.path()
            except ScenarioError:  # outside the folder: refused if it is ever read as a path
                return


def _stays_below(written: str) -> bool:
    return not (os.path.isabs(written) or written.startswith("~") or ".." in Path(written).parts)


def _as_built_before(population: Node) -> Node:
    """An equal `population` node from earlier text, so that its cached network is reused."""
    files = [(path, path.stat().st_mtime_ns) for _, _, path in _files_in(population)]
    key = (repr(population.plain()), population.place, population.origin, *files)
    with _populations_lock:
        _populations[key] = kept = _populations.pop(key, population)
        if len(_populations) > _POPULATIONS_KEPT:
            _populations.popitem(last=False)
    return kept
