"""Short ways to write the scenarios whose theory is tested."""

import math

import kermack as km

BILLION = {"size": 1e9}


def move(source, target, **speed):
    return {**({"from": source} if source else {}), **({"to": target} if target else {}), **speed}


def model(compartments, outside="", **transitions):
    return {
        "compartments": compartments.split(),
        "outside": outside.split(),
        "transitions": transitions,
    }


def scenario(model="sir", population=BILLION, initial=None, interventions=(), **parameters):
    return {
        "model": model,
        "parameters": parameters,
        "population": population,
        "initial": {"I": 1} if initial is None else initial,
        "interventions": list(interventions),
    }


def theory_of(*arguments, **keywords):
    return km.analyze(scenario(*arguments, **keywords))


def with_period(duration, **more):
    return model(
        "S I R",
        infection=move("S", "I", rate="beta", by="I"),
        recovery=move("I", "R", duration=duration),
        **more,
    )


def formula_at(theory, **values):
    """The formula's text, evaluated by Python."""
    names = theory.parameters | values | {"exp": math.exp, "sqrt": math.sqrt, "log": math.log}
    text = str(theory.r0_formula).replace("lambda", "lambda_")
    return eval(text, {"lambda_": names.get("lambda")}, names)


VECTORS = model(
    "S I R Sv Iv",
    "Sv Iv",
    infection=move("S", "I", rate="a * b", by="Iv"),
    recovery=move("I", "R", rate="gamma"),
    bite=move("Sv", "Iv", rate="a * c", by="I"),
    hatching=move(None, "Sv", flow="mu * (Sv + Iv)"),
    death=move(["Sv", "Iv"], None, rate="mu"),
)


def with_vectors(**changes):
    parameters = {"a": 0.3, "b": 0.5, "c": 0.4, "gamma": 0.1, "mu": 0.12, "m": 4} | changes
    return scenario(VECTORS, {"size": 1e6}, {"I": 1, "Sv": "m * 1e6"}, **parameters)
