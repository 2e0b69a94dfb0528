"""A scenario written back as YAML."""

import os
from pathlib import Path
from typing import Any

from kermack.readers.documents import write_document
from kermack.readers.nodes import Node, from_python
from kermack.scenario import library

_NEVER_PATHS = (
    "member",
    "sheet",
    "name",
    "description",
    "extends",
    "column",
    "rate",
    "flow",
    "parameter",
    "layer",
)


def export_yaml(root: Node, folder: Path | None = None, *, strict: bool = True) -> str:
    """Unless `strict`, a Python object that YAML cannot hold is described in its place."""

    def export(node: Node, key: str) -> Any:
        value = node.value
        if node.is_mapping:
            return {name: export(child, name) for name, child in value.items()}
        if node.is_list:
            return [export(child, key) for child in value]
        if node.is_text:
            is_built_in = key == "model" and value in library.models()
            return value if key in _NEVER_PATHS or is_built_in else _relocated(node, folder)
        if value is None or isinstance(value, int | float):
            return value
        if hasattr(value, "columns"):
            return from_python(_columns(value)).plain()
        if strict:
            raise node.error(
                f"a {type(value).__name__} cannot be written as YAML",
                "save it as a file and name that in its place",
            )
        return f"<{type(value).__name__} given in Python>"

    return write_document(export(root, ""))


def _relocated(node: Node, folder: Path | None) -> str:
    path = node.origin.folder / node.value
    if "." not in node.value or "\0" in node.value or not os.path.isfile(path):
        return str(node.value)
    if node.origin.confined and not path.resolve().is_relative_to(node.origin.folder.resolve()):
        return str(node.value)
    return Path(os.path.relpath(path, folder) if folder else os.path.abspath(path)).as_posix()


def _columns(frame: Any) -> dict[str, list[Any]]:
    if frame.index.dtype.kind not in "iu" or frame.index.name:
        frame = frame.reset_index()
    return {
        str(name): column.astype(object).where(column.notna(), None).tolist()
        for name, column in frame.items()
    }
