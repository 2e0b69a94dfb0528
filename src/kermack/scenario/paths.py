"""Changes to a scenario by dotted path, such as `interventions.0.start`."""

from collections.abc import Collection, Mapping

from kermack.errors import suggest
from kermack.readers.nodes import Node, child_key
from kermack.scenario.scenario import SECTIONS, Scenario, read_scenario
from kermack.scenario.uncertain import with_certain
from kermack.scenario.walks import with_level


def with_values(
    scenario: Scenario, values: Mapping[str, Node], sections: Collection[str] = SECTIONS
) -> Scenario:
    """A list's item is picked by its position from 0, or by its `name`."""
    root = scenario.root
    for path, value in values.items():
        steps = path.replace("[", ".").replace("]", "").split(".")
        if value.holding(steps[0]).choice(sections, "section") == "parameters" and steps[1:]:
            name = value.holding(steps[1]).choice(scenario.parameter_nodes, "parameter")
            root = with_certain(root, [name])
            value = value if steps[2:] else with_level(scenario.parameter_nodes[name], value)
        root = _with_value(root, steps, value)
    return read_scenario(root)


def _with_value(node: Node, path: list[str], value: Node) -> Node:
    if not path:
        return value
    step, rest = path[0], path[1:]
    if node.is_list or (node.value is None and node.key == "interventions"):
        items = node.items()
        names = {str(k): k for k in range(len(items))}
        names |= {
            i.value["name"].text(): k
            for k, i in enumerate(items)
            if i.is_mapping and "name" in i.value
        }
        if step not in names:
            raise value.error(f"{node.key!r} has no item {step!r}", suggest(step, names))
        items[names[step]] = _with_value(items[names[step]], rest, value)
        return node.holding(items)
    if not node.is_mapping and node.value is not None:
        raise value.error(f"{node.key!r} has no part {step!r}", "shorten the path")
    entries = node.entries()
    child = entries.get(step) or Node(None, value.origin, child_key(node.key, step), value.line)
    return node.holding(entries | {step: _with_value(child, rest, value)})
