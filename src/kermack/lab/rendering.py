"""The page's templates, which escape whatever they are given."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from kermack.lab import limits
from kermack.views.html import templates_in


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


@cache
def _templates() -> jinja2.Environment:
    return templates_in(Path(__file__).parent / "templates", event=_event, limits=limits)


def _event(action: str, **details: Any) -> str:
    """The event that a control sends to the LabSession when it is used."""
    return json.dumps({"action": action, **details})
