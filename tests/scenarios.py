"""Small scenarios that several test modules start from."""


def sir(**sections):
    return {
        "model": "sir",
        "parameters": {"beta": 0.5, "gamma": 0.25},
        "population": {"size": 1000},
        "initial": {"I": 10},
        "simulation": {"until": 60},
    } | sections


def own_model(transitions, compartments=("S", "I", "R"), **sections):
    return sir(model={"compartments": list(compartments), "transitions": transitions}, **sections)


TWO_GROUPS = {"groups": {"child": 1000, "adult": 3000}, "contacts": [[2, 6], [2, 4]]}
