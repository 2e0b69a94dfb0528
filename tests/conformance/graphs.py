"""A scenario for a mixed population, put on a graph where everyone has the same hazards.

A person of group i has C[i, j] I[j] / N[j] contacts with I, so on a complete graph each link weighs
C[i, j] / N[j]. Fewer links do where nobody meets, or where the sources are known beforehand.
"""

import numpy as np
import pandas as pd


def on_a_graph(scenario):
    made = _linked(scenario)
    kept = {key: x for key, x in scenario["population"].items() if key in ("strata", "ageing")}
    return made | {"population": made["population"] | kept}


def _linked(scenario):
    population, transitions = scenario["population"], scenario["model"]["transitions"].values()
    groups = population.get("groups") or {"all": population["size"]}
    assert list(groups) == sorted(groups), "a graph sorts its groups"
    sizes = np.array(list(groups.values()))
    group = np.repeat(np.arange(len(sizes)), sizes)
    people = np.arange(len(group))
    nodes = pd.DataFrame({"node": people, "group": np.array(list(groups))[group]})
    network = {"nodes": nodes} if "groups" in population else {}

    sources = {name for each in transitions for name in each.get("by", ())}
    sources -= set(scenario["model"].get("environment", ()))
    if not sources:
        chain = pd.DataFrame({"source": people[:-1], "target": people[1:]})
        return scenario | {"population": {"network": network | {"links": chain}}}
    ends = {name for each in transitions for end in ("from", "to") for name in each.get(end, ())}
    is_complete = bool(sources & ends) or "strata" in population
    if is_complete:
        source, target = np.triu_indices(len(people), 1)
        stands_for = 1
    else:
        initial, (source, target, stands_for) = one_link_from_each_kind(scenario["initial"], group)
        scenario = scenario | {"initial": initial}

    def layer(matrix):
        weights = np.atleast_2d(matrix) / (1 if population.get("mixing") == "density" else sizes)
        assert not is_complete or np.allclose(weights, weights.T)
        weight = weights[group[target], group[source]] * stands_for
        links = pd.DataFrame({"source": source, "target": target, "weight": weight})
        return {"links": links, "directed": not is_complete}

    contacts = population.get("contacts", 1)
    if isinstance(contacts, dict):
        network["layers"] = {name: layer(matrix) for name, matrix in contacts.items()}
    else:
        network |= layer(contacts)
    return scenario | {"population": {"network": network}}


def one_link_from_each_kind(initial, group):
    """Names who starts where. One of each compartment and group then stands for all of that kind.

    This holds as long as interventions move sources all together.
    """
    free = [np.flatnonzero(group == each).tolist() for each in range(group.max() + 1)]
    named, links = {}, []
    for compartment, counts in initial.items():
        named[compartment] = {"nodes": []}
        for left, count in zip(free, np.atleast_1d(counts), strict=True):
            kind = [left.pop() for _ in range(count)]
            named[compartment]["nodes"] += kind
            others = (person for person in range(len(group)) if person not in kind)
            links += [(kind[person % count], person, count) for person in others]
    return named, np.array(links).T
