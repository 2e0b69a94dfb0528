"""Errors and warnings as the controls show them: by a control's name, and not a key's path."""

import re

from kermack.engines.catalogue import MEAN_FIELD
from kermack.errors import ScenarioError
from kermack.lab.draft import FILE
from kermack.lab.limits import TooManyPeopleError
from kermack.lab.work import Note

_IN_THE_TEXT = re.compile(
    rf"(?:{re.escape(FILE)}(?::(?P<line>\d+))?: |built-in model [^:]+:\d+: )"
    r"(?:(?P<key>(?:alternatives|sweep)\.[^:]+|[a-z]+(?:[.\[][^:]*)?): )?"
)
# The first that matches the start of a key names its control.
_CONTROLS = {
    r"alternatives\.(.+?)(?:\.(?:interventions|extends|parameters|population)\b.*)?$": r"“\1”",
    r"simulation\.runs": "Runs",
    r"simulation\.until": "The end of the run",
    r"simulation\.start": "Time 0",
    r"simulation\.dt": "Step",
    r"simulation|model$": "Engine",
    r"population(?:\.network|\.campus)?\.size": "People",
    r"population\.contacts": "Contacts",
    r"population\.network\.mean_degree": "Links each",
    r"population": "Population",
    r"initial\.(\w+)": r"\1 at the start",
    r"parameters\.(\w+)": r"\1",
    r"fit\.priors\.(\w+)": r"The bounds of \1",
    r"fit\.observe\.([^.]+)": r"The column “\1”",
    r"fit\.(?:particles|generations|simulations|draws)": "Effort",
    r"fit": "Fit",
    r"forecast": "Forecast",
    r"outcomes": "Outcomes",
}


def in_words(message: object) -> str:
    """A place in the scenario becomes its control's name, or else its line. A table's stays."""
    text = re.sub("raise '(simulations|generations)'", "raise Effort", str(message))
    if not (found := _IN_THE_TEXT.match(text)):
        return text
    rest = text[found.end() :]
    for pattern, name in _CONTROLS.items():
        if control := re.match(pattern, found["key"] or ""):
            return f"{control.expand(name)}: {rest}"
    return f"Line {found['line']} of the text: {rest}" if found["line"] else rest


def as_note(error: ScenarioError) -> Note:
    """With a button for the way out, where there is a plain one."""
    text, key = in_words(error), error.place.key if error.place else ""
    if isinstance(error, TooManyPeopleError):
        return Note(text, f"Use {MEAN_FIELD}", {"action": "engine", "value": MEAN_FIELD})
    if alternative := re.match(next(iter(_CONTROLS)), key):
        return Note(text, "Remove it", {"action": "withdraw", "name": alternative[1]})
    return Note(text)
