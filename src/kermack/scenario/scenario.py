"""A scenario: a model, a population, and what is done about it."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

from kermack.errors import ScenarioError, nearest, suggest
from kermack.readers.documents import parse_document, read_document
from kermack.readers.nodes import Node, Origin, from_python
from kermack.scenario import library
from kermack.scenario.distributions import Distribution
from kermack.scenario.export import export_yaml
from kermack.scenario.expressions import NAME
from kermack.scenario.interventions import Intervention, read_interventions
from kermack.scenario.model import Model, read_model
from kermack.scenario.outcomes import Outcome, read_outcomes
from kermack.scenario.parameters import Parameter, read_parameters
from kermack.scenario.settings import SIMULATION_KEYS, Settings, read_settings
from kermack.scenario.uncertain import central_value, read_uncertain, with_certain
from kermack.scenario.walks import with_level

FORMAT = 1
SECTIONS = (
    *("format", "name", "description", "label", "model", "parameters", "population", "initial"),
    *(
        "interventions",
        "simulation",
        "alternatives",
        "sweep",
        "fit",
        "forecast",
        "uncertain",
        "outcomes",
    ),
)
_MERGED_BY_KEY = ("parameters", "simulation")


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """An immutable, parsed scenario, from `kermack.load`.

    `name`, `description` and `parameters` describe it. `replace` gives a changed copy, and
    `to_yaml` its file.

    Example:
        >>> scenario = km.load("flatten-the-curve")
        >>> scenario.parameters["gamma"]
        0.2
    """

    root: Node
    model: Model
    parameter_nodes: Mapping[str, Node]  # the model's defaults, then the scenario's own
    definitions: Mapping[str, Parameter]
    interventions: tuple[Intervention, ...]
    settings: Settings
    uncertain: Mapping[str, Distribution]
    outcomes: Mapping[str, Outcome]
    memo: dict[Any, Any] = field(default_factory=dict)  # what was built from it

    @property
    def name(self) -> str:
        """Its `name`, or else its file's."""
        if (name := self.section("name")).value is not None:
            return name.text()
        return Path(self.root.origin.file or "scenario").stem

    @property
    def description(self) -> str:
        """Its `description`, or ""."""
        return str(self.section("description").value or "").strip()

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter as it is written."""
        return MappingProxyType({name: node.plain() for name, node in self.parameter_nodes.items()})

    def section(self, key: str) -> Node:
        """Look up a top-level value, with its place in the file.

        Args:
            key: A section's name, such as "population".

        Returns:
            A node, which holds None if the scenario leaves the section out.

        Example:
            >>> km.load("flatten-the-curve").section("population").plain()
            {'size': 100000}
        """
        return _section(self.root, key)

    def replace(self, **changes: Any) -> "Scenario":
        """Make a changed copy.

        Args:
            **changes: Keys of `simulation`, or sections. `parameters` and `simulation` change key
                by key, and any other section whole.

        Returns:
            The new Scenario.

        Example:
            >>> scenario = km.load("flatten-the-curve")
            >>> scenario.replace(parameters={"gamma": 0.4}, until=80).parameters["gamma"]
            0.4
        """
        sections = {key: value for key, value in changes.items() if key in SECTIONS}
        nodes = {key: from_python(value, key) for key, value in sections.items()}
        for key, value in changes.items():
            if key not in SECTIONS and key not in SIMULATION_KEYS:
                remedy = suggest(key, (*SIMULATION_KEYS, *SECTIONS))
                if key in self.parameter_nodes:
                    remedy = f"pass it as parameters={{{key!r}: ...}}"
                raise ScenarioError(f"unknown keyword {key!r}", remedy)
            if key not in SECTIONS:
                simulation = nodes.get("simulation", self.section("simulation").holding({}))
                nodes["simulation"] = simulation.holding(
                    simulation.entries() | {key: from_python(value, key)}
                )
        return self.overridden(nodes) if nodes else self

    def overridden(self, sections: Mapping[str, Node]) -> "Scenario":
        """As `replace`, with sections that keep their places in a file for error messages.

        Args:
            sections: Nodes from `section`, by name.

        Returns:
            The new Scenario.

        Example:
            >>> uk = {"population": km.load("uk-kenya").section("population")}
            >>> in_uk = km.load("flatten-the-curve").overridden(uk)
        """
        entries = self.root.entries()
        for key, node in sections.items():
            old = self.section(key)
            if key == "parameters":
                known = self.parameter_nodes
                changed = {
                    name: with_level(known.get(name), n) for name, n in node.entries().items()
                }
                node = node.holding(changed)
            entries[key] = (
                old.holding(old.entries() | node.entries()) if key in _MERGED_BY_KEY else node
            )
        if "parameters" in sections and "model" not in sections:
            self._check_declared(sections)
        root = self.root.holding(entries)
        if "parameters" in sections:
            drawn = sections["uncertain"].entries() if "uncertain" in sections else {}
            root = with_certain(root, sections["parameters"].entries().keys() - drawn.keys())
        return read_scenario(root)

    def to_yaml(self, folder: str | os.PathLike[str] | None = None) -> str:
        """Write the scenario as the text of a file.

        Args:
            folder: The folder that its paths are relative to. By default they are absolute.

        Returns:
            YAML that `kermack.load` reads from a file.

        Example:
            >>> print(km.load("flatten-the-curve").to_yaml())
            name: Flattening the curve
            ...
        """
        return export_yaml(self.root, Path(folder) if folder is not None else None)

    def _check_declared(self, sections: Mapping[str, Node]) -> None:
        for name, node in sections["parameters"].entries().items():
            if name not in self.parameter_nodes and not any(
                name in _words(section) for section in sections.values()
            ):
                raise node.error(f"unknown parameter {name!r}", suggest(name, self.parameter_nodes))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {', '.join(self.model.compartments)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ({**vars(self), "memo": {}},)


def _restore(fields: dict[str, Any]) -> Scenario:
    return Scenario(**fields)


def open_scenario(source: Any, start: Any = None) -> Scenario:
    """Parse a path, an example's name or a dict. Its dates may rely on a `start` given apart."""
    if isinstance(source, Scenario):
        return source
    root = _open_document(source)
    if start is not None and root.is_mapping:
        simulation = _section(root, "simulation")
        dated = simulation.holding(simulation.entries() | {"start": from_python(start, "start")})
        root = root.holding(root.value | {"simulation": dated})
    return read_scenario(root)


def _open_document(source: Any) -> Node:
    if isinstance(source, Mapping):
        return from_python(source)
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(
            f"a {type(source).__name__} is no scenario", "give a path, an example's name or a dict"
        )
    name = os.fspath(source)
    path, examples = Path(os.path.expanduser(name)), library.examples()
    if os.path.isfile(path / library.EXAMPLE_FILE):
        path /= library.EXAMPLE_FILE
        name = str(path)
    elif not os.path.isfile(path):
        if name not in examples:
            files = (
                [str(path.with_name(f.name)) for f in path.parent.glob("*.y*ml")]
                if path.name and len(name) < 1000
                else []
            )
            raise ScenarioError(
                f"there is no file or example {name[:200]!r}", suggest(name, [*examples, *files])
            )
        path = examples[name]
    return read_document(path, Origin(name, path.resolve().parent))


def scenario_from_text(text: str, origin: Origin) -> Scenario:
    return read_scenario(parse_document(text, origin))


def read_scenario(root: Node) -> Scenario:
    if not root.is_mapping:
        raise root.expected("a scenario: a mapping with 'model' and 'population'")
    if (version := _section(root, "format")).value is not None and version.integer(1) > FORMAT:
        raise version.error(f"this release reads scenario format {FORMAT}", "upgrade Kermack")
    fields = root.fields(SECTIONS, required=("model",))
    for key in ("name", "description", "label"):
        if key in fields:
            fields[key].text()
    if "model" not in fields["model"].memo:
        fields["model"].memo["model"] = _open_model(fields["model"])
    model, defaults = fields["model"].memo["model"]
    own = _section(root, "parameters").entries()
    settings = read_settings(_section(root, "simulation"))
    uncertain = read_uncertain(
        _section(root, "uncertain"), _section(root, "fit"), settings.calendar
    )
    only_drawn = {
        name: root.value["uncertain"].value[name] for name in uncertain if name not in own
    }
    nodes = defaults | own | only_drawn
    definitions = read_parameters(nodes | {n: v.holding(0) for n, v in only_drawn.items()}, model)
    definitions |= {name: central_value(uncertain[name]) for name in only_drawn}
    _check_no_default_is_misspelt(root, own | only_drawn, defaults)
    interventions = read_interventions(_section(root, "interventions"), settings.calendar)
    outcomes = read_outcomes(_section(root, "outcomes"), settings.calendar)
    return Scenario(root, model, nodes, definitions, interventions, settings, uncertain, outcomes)


def _section(root: Node, key: str) -> Node:
    return root.value.get(key) or Node(None, root.origin, key)


def _open_model(node: Node) -> tuple[Model, dict[str, Node]]:
    """A model, and the default parameters that come with it."""
    if not node.is_text:
        return read_model(node), {}
    if node.value in library.models():
        return _built_in(node.value)
    if not re.search(r"[./\\]", node.value):
        node.choice(library.models(), "model")
    path = node.path()
    return _read_model_file(path, Origin(node.value, path.parent, node.origin.confined))


@cache
def _built_in(name: str) -> tuple[Model, dict[str, Node]]:
    path = library.models()[name]
    return _read_model_file(path, Origin(f"built-in model {name}", path.parent))


def _read_model_file(path: Path, origin: Origin) -> tuple[Model, dict[str, Node]]:
    document = read_document(path, origin)
    entries = document.entries()
    defaults = entries.pop("parameters", document.holding({})).entries()
    if "model" in entries:
        document.fields(SECTIONS)
        inner = entries["model"]
        if inner.is_text and inner.value in library.models():
            model, built_in_defaults = _built_in(inner.value)
            return model, built_in_defaults | defaults
        return read_model(inner), defaults
    return read_model(document.holding(entries)), defaults


def _check_no_default_is_misspelt(
    root: Node, own: dict[str, Node], defaults: dict[str, Node]
) -> None:
    """Without this, `gama: 0.1` would be an unused parameter and the default would apply."""
    for name in own.keys() - defaults.keys():
        meant = nearest(name, defaults.keys() - own.keys(), cutoff=0.74)
        if meant and name not in _words(root):
            raise own[name].error(
                f"the model has no parameter {name!r}", f"did you mean {meant!r}?"
            )


def check_uncertain_is_used(scenario: Scenario) -> None:
    """A name that only `uncertain` has is a misspelling, unless something reads it."""
    node, model = scenario.section("uncertain"), scenario.section("model")
    if "checked" in node.memo:  # with the alternatives, which may be all that reads it
        return
    for name, child in node.entries().items():
        if scenario.parameter_nodes[name] is not child or name in model.memo["model"][1]:
            continue
        is_in_file = model.is_text and model.value not in library.models()
        if name not in _words(scenario.root) and not (
            is_in_file and name in re.findall(NAME, model.path().read_text("utf-8", "replace"))
        ):
            known = scenario.parameter_nodes.keys() - {name}
            raise child.error(f"unknown parameter {name!r}", suggest(name, sorted(known)))
    node.memo["checked"] = True


def _words(node: Node) -> Iterator[str]:
    if node.is_text:
        yield from re.findall(NAME, node.value)
    elif node.is_mapping or node.is_list:
        for child in node.value.values() if node.is_mapping else node.value:
            yield from _words(child)
