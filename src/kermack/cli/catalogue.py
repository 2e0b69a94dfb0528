"""examples, new, campus and countries: what comes with the package."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from kermack.atomic import write_together
from kermack.cli.session import Session
from kermack.cli.terminal import as_json, print_sections
from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.documents import read_document
from kermack.readers.nodes import Origin
from kermack.scenario import library
from kermack.views.blocks import Facts, Section, Text

_STARTER = """\
population: {size: 10000}
initial: {I: 10}
simulation: {until: 120}
"""


def examples(session: Session, json: bool) -> None:
    found = {"examples": _described(library.examples()), "models": _described(library.models())}
    if json:
        print(as_json(found))
        return
    hint = Text("Try `kermack run NAME`, or `kermack new NAME` for a copy to edit.")
    print_sections(
        "",
        [
            Section("Examples", [Facts(list(found["examples"].items())), hint]),
            Section("Built-in models", [Facts(list(found["models"].items()))]),
        ],
    )


def _described(files: Mapping[str, Path]) -> dict[str, str]:
    """The first sentence of each file's description."""
    found = {}
    for name, path in files.items():
        description = read_document(path, Origin(name, path.parent)).value["description"].text()
        found[name] = " ".join(description.split()).split(". ")[0].rstrip(".") + "."
    return found


def new(session: Session, example: str, folder: Path | None = None) -> None:
    known = library.models() | library.examples()
    if example not in known:
        raise ScenarioError(f"unknown example {example!r}", suggest(example, known))
    folder = folder or Path(example)
    scenario = folder / library.EXAMPLE_FILE
    is_model = example not in library.examples()
    copies = {scenario: known[example]}
    if not is_model:
        copies |= {
            folder / file.name: file for file in known[example].parent.iterdir() if file.is_file()
        }
    for target in copies:
        if target.exists():
            raise ScenarioError(
                "this file already exists", "name another folder", Place(str(target))
            )
    contents = {target: file.read_bytes() for target, file in copies.items()}
    if is_model:
        contents[scenario] = f"name: {example}\n".encode() + contents[scenario] + _STARTER.encode()
    write_together({path: partial(Path.write_bytes, data=data) for path, data in contents.items()})
    print_sections(f"Made {scenario}. Edit it, then: kermack run {scenario}", [])


def campus(session: Session, folder: Path, size: int, seed: int) -> None:
    from kermack.populations.campus.templates import write_campus

    names = ", ".join(path.name for path in write_campus(folder, size, seed))
    print_sections(f"Wrote {names} in {folder}.", [])


def countries(session: Session, json: bool) -> None:
    from kermack.populations.countries import list_countries

    table = list_countries().reset_index()[["code", "name", "population"]]
    if json:
        print(as_json(table.to_dict("records")))
        return
    rows = [
        (code, f"{name} ({people:,.0f} people)")
        for code, name, people in table.itertuples(index=False)
    ]
    print_sections("", [Section("Countries", [Facts(rows)])])
