"""What the lab can open: the user's file, the examples and the built-in models."""

import secrets
from pathlib import Path

from kermack.errors import Place, ScenarioError, suggest
from kermack.lab.draft import FILE, Draft
from kermack.lab.work import checked
from kermack.readers.files import decode
from kermack.scenario import library
from kermack.scenario.scenario import open_scenario

_FIRST = "model:sir"
_DRAWN_SEEDS = 100_000
TOWN = 1000  # people, around a built-in model


def new_seed() -> int:
    return secrets.randbelow(_DRAWN_SEEDS)


class ScenarioCatalogue:
    """Scenarios by key, such as "model:sir". The page can open no other file."""

    def __init__(self, source: str | None, scratch: Path) -> None:
        self._nowhere = scratch / "empty"  # a built-in model has no folder to read from
        self._nowhere.mkdir(exist_ok=True)
        self._files = {f"model:{name}": path for name, path in library.models().items()}
        self._files |= {f"example:{name}": path for name, path in library.examples().items()}
        self._texts: dict[str, str] = {}  # as each was last opened
        self.first = self._add(source) if source else _FIRST

    def _add(self, source: str) -> str:
        if not Path(source).exists():
            for key in (f"example:{source}", f"model:{source}"):
                if key in self._files:
                    return key
        path = Path(open_scenario(source).root.origin.file or source).expanduser().resolve()
        self._files = {f"file:{path.name}": path, **self._files}
        return f"file:{path.name}"

    def check_first(self) -> None:
        """Refuse a bad scenario in the terminal, under its own file's name."""
        if not self.first.startswith("file:"):
            return
        try:
            checked(self.open(self.first))
        except ScenarioError as error:
            if error.place and error.place.file == FILE:
                error.place = Place(self._files[self.first].name, error.place.line, error.place.key)
            raise

    def choices(self) -> dict[str, dict[str, str]]:
        """Under each heading, the keys and their labels."""
        headings = {"file": "Your file", "model": "Built-in models", "example": "Examples"}
        found: dict[str, dict[str, str]] = {}
        for key in self._files:
            kind, _, name = key.partition(":")
            found.setdefault(headings[kind], {})[key] = name
        return found

    def open(self, key: str) -> Draft:
        if key not in self._files:
            raise ScenarioError(f"unknown example {key!r}", suggest(key, self._files))
        path = self._files[key]
        try:
            text = decode(path.read_bytes()).replace("\r\n", "\n").removeprefix("\ufeff")
        except OSError as error:
            raise ScenarioError(
                f"cannot read {path.name!r} ({error.strerror})", "check that it is still there"
            ) from None
        draft = Draft(text, path.parent, new_seed(), key)
        draft = self._around_model(path.stem, text) if key.startswith("model:") else draft
        self._texts[key] = draft.text
        return draft

    def differs(self, draft: Draft) -> bool:
        """Whether it has been changed since it was opened."""
        return draft.text != self._texts.get(draft.opened)

    def _around_model(self, name: str, text: str) -> Draft:
        """The model written out, so that it can be edited, in a town of a thousand."""
        title = name.upper() if len(name) <= 5 and name.startswith("s") else name.capitalize()
        draft = Draft(f"name: {title}\n{text}", self._nowhere, new_seed(), f"model:{name}")
        scenario = draft.scenario
        model = scenario.model
        first = next((transition for transition in model.transitions if transition.by), None)
        population = {"size": TOWN if first else 5}
        simulation = {"engine": "gillespie", "until": 100 if first else 50, "runs": 200, "seed": 1}
        if any(node.is_mapping for node in scenario.parameter_nodes.values()):
            # People differ, and its rate is for one of many contacts a day.
            population["contacts"] = 20
            simulation |= {"engine": "agents", "until": 150, "runs": 50}
        elif len(model.transitions) > 2:
            simulation["until"] = 200
        infected = next(iter(first.targets)) if first else model.compartments[0]
        additions = {"population": population, "initial": {infected: 5}, "simulation": simulation}
        absent = additions.keys() - draft.root.entries().keys()
        return draft.changed({(key,): value for key, value in additions.items() if key in absent})
