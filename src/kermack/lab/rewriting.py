"""Changes to a scenario's text that keep its comments and its layout."""

import datetime
import io
import re
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from kermack.errors import ScenarioError
from kermack.lab.comments import with_comments_of

KeyPath = tuple[str | int, ...]
Changes = Mapping[KeyPath, Any]  # None removes a key

_BLOCKS = ("alternatives", "fit", "observe", "priors", "outcomes")  # their entries get a line each


def rewritten(text: str, changes: Changes) -> str:
    """The text with the changes applied. It must already have parsed as a scenario."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    written = io.StringIO()
    try:
        document = yaml.load(text.replace("\t", " ") if text.lstrip().startswith("{") else text)
        for path, value in changes.items():
            _change(document, path, value)
        yaml.dump(document, written)
    except (YAMLError, ValueError, TypeError, LookupError, AttributeError):
        raise ScenarioError(
            "the lab cannot make this change in the text as it is written", "make it by hand"
        ) from None
    return with_comments_of(text, written.getvalue())


def _change(parent: Any, path: KeyPath, value: Any) -> None:
    key, rest = _key_in(parent, path[0]), path[1:]
    present = isinstance(parent, list) or key in parent
    if rest:
        if not present or not isinstance(parent[key], dict | list):
            if value is None:
                return
            parent[key] = _styled({}, key)
        _change(parent[key], rest, value)
        if isinstance(parent[key], dict) and not parent[key]:
            del parent[key]
    elif isinstance(value, dict) and value and present and isinstance(parent[key], dict):
        # Key by key, so that what stays keeps its layout and its comments.
        gone = dict.fromkeys(str(old) for old in parent[key] if str(old) not in value)
        for name, child in (value | gone).items():
            _change(parent[key], (name,), child)
    elif value is not None:
        _assign(parent, key, _styled(value, key))
    elif present:
        del parent[key]


def _key_in(parent: Any, step: str | int) -> Any:
    """A scenario's keys are all text, while YAML reads some as numbers."""
    if isinstance(parent, list):
        return int(step)
    return next((key for key in parent if str(key) == step), step)


def _assign(parent: Any, key: Any, value: Any) -> None:
    if isinstance(parent, dict) and isinstance(parent.get(key), str):
        parent[key] = None  # or the new text would take the old one's quotes or folding
    parent[key] = value


def _styled(value: Any, key: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if key in ("start", "until", "end") and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return datetime.date.fromisoformat(str(value))  # or it would be quoted
    if isinstance(value, dict):
        styled: Any = CommentedMap({name: _styled(child, name) for name, child in value.items()})
        if key not in _BLOCKS and "interventions" not in value:
            styled.fa.set_flow_style()
        return styled
    if isinstance(value, list):
        styled = CommentedSeq(_styled(child, None) for child in value)
        styled.fa.set_flow_style()
        return styled
    return value
