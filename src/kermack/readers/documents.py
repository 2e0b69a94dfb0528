"""YAML 1.2 and JSON, read into nodes that remember their lines."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from kermack.errors import Place, ScenarioError
from kermack.readers.files import decode
from kermack.readers.nodes import MAX_NESTING, Node, Origin, child_key

MAX_BYTES = 1_000_000
MAX_ALIASED_VALUES = 200_000

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
_FLOAT = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|nan)")
_TEXT_TAG = "tag:yaml.org,2002:str"


def read_document(path: Path, origin: Origin) -> Node:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(
            f"cannot read the file ({error.strerror})",
            "check its path and permissions",
            Place(origin.file),
        ) from None
    _check_size(len(data), origin)
    try:
        text = decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ScenarioError(
            "this is not a text file",
            "give a scenario in YAML or JSON; kermack.read opens a saved result",
            Place(origin.file),
        )
    return parse_document(text, origin)


def parse_document(text: str, origin: Origin) -> Node:
    _check_size(len(text), origin)
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not
    try:
        return _Composer(YAML(typ="safe", pure=True).parse(text), origin).document()
    except YAMLError as error:
        mark = _unclosed(error, text) or getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise ScenarioError(
            f"this is not valid YAML: {problem}",
            "indent with spaces, close every bracket, "
            "and quote values that hold : , # or start with *",
            Place(origin.file, mark.line + 1 if mark else None),
        ) from None


def _unclosed(error: YAMLError, text: str) -> Any:
    """Where a bracket or quote that is never closed opens. YAML notices it only lines later."""
    mark, context = getattr(error, "context_mark", None), getattr(error, "context", None) or ""
    if mark is None or not re.search("flow (mapping|sequence)|quoted scalar", context):
        return None
    rest = text[mark.index :]
    closing = {"{": "}", "[": "]"}.get(rest[:1])
    return mark if closing is None or rest.count(rest[0]) > rest.count(closing) else None


def write_document(data: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    text = io.StringIO()
    yaml.dump(data, text)
    return text.getvalue()


def _check_size(size: int, origin: Origin) -> None:
    if size > MAX_BYTES:
        raise ScenarioError(
            f"the scenario is over {MAX_BYTES:,} bytes",
            "put large tables in files of their own",
            Place(origin.file),
        )


class _Composer:
    def __init__(self, stream: Iterator[Any], origin: Origin) -> None:
        self.stream = stream
        self.origin = origin
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.values = 0
        self.aliased = 0

    def document(self) -> Node:
        root = None
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                if root is not None:
                    raise self.error(event, "the file holds two documents", "remove the '---'")
                root = self.node(next(self.stream), "", 0)
        return root or Node(None, self.origin, line=1)

    def error(self, event: Any, cause: str, remedy: str) -> ScenarioError:
        return ScenarioError(cause, remedy, Place(self.origin.file, event.start_mark.line + 1))

    def node(self, event: Any, key: str, depth: int, line: int | None = None) -> Node:
        if depth > MAX_NESTING:
            raise self.error(event, f"the file nests over {MAX_NESTING} levels deep", "flatten it")
        if isinstance(event, events.AliasEvent):
            return self.alias(event)
        if event.tag not in (None, _TEXT_TAG):
            raise self.error(event, f"the tag {event.tag!r} has no meaning here", "remove it")
        before, value = self.values, None
        self.values += 1
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style or event.tag else _scalar(event.value)
        elif isinstance(event, events.MappingStartEvent):
            value = self.mapping(key, depth)
        else:
            value = [
                self.node(item, child_key(key, i), depth + 1)
                for i, item in enumerate(self.members())
            ]
        node = Node(value, self.origin, key, line or event.start_mark.line + 1)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - before
        return node

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def mapping(self, key: str, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for event in self.members():
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be a plain name", "look for a doubled bracket")
            name = event.value
            if name in entries:
                raise self.error(
                    event,
                    f"the key {name!r} is repeated from line {entries[name].line}",
                    "keep one of the two",
                )
            line = event.start_mark.line + 1
            entries[name] = self.node(next(self.stream), child_key(key, name), depth + 1, line)
        for merged in entries.pop("<<").one_or_more() if "<<" in entries else ():
            entries = merged.entries() | entries
        return entries

    def alias(self, event: Any) -> Node:
        if event.anchor not in self.anchors:
            raise self.error(event, f"the alias *{event.anchor} has no anchor", "define it above")
        node, size = self.anchors[event.anchor]
        self.values += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            raise self.error(
                event, f"aliases expand to over {MAX_ALIASED_VALUES:,} values", "use fewer aliases"
            )
        return node


def _scalar(text: str) -> Any:
    lower = text.lower()
    if lower in _WORDS:
        return _WORDS[lower]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _FLOAT.fullmatch(lower):
        return float(lower.replace("_", "").replace(".inf", "inf").replace(".nan", "nan"))
    return text
