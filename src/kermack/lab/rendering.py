"""The page's templates, which escape whatever they are given."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from kermack.lab import limits
from kermack.views.html import typeset


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(event=_event, typeset=typeset, limits=limits)
    return environment


def _event(action: str, **details: Any) -> str:
    """What a control sends to the bench, with its value, when it is used."""
    return json.dumps({"action": action, **details})
