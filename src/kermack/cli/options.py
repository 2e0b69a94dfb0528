"""Values typed on the command line."""

from pathlib import Path

from kermack.errors import Place, ScenarioError
from kermack.readers.documents import parse_document
from kermack.readers.nodes import Node, Origin, from_python


def split_setting(setting: str, option: str, example: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        raise ScenarioError(
            f"{setting!r} sets nothing", f"write it as {example}", Place(key=option)
        )
    return name, text


def parse_value(text: str, option: str) -> Node:
    """The text as YAML."""
    origin = Origin(None, Path.cwd())
    try:
        return from_python(parse_document(text, origin).plain(), option, origin)
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, Place(key=option)) from None


def parse_range(text: str, option: str) -> dict[str, Node]:
    """A..B, of which either end may be left out."""
    ends = zip(("from", "to"), text.split("..", 1), strict=True)
    return {key: parse_value(end, option) for key, end in ends if end}
