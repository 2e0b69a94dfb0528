import re

import pytest

from kermack.plan.infected import infer_infected
from kermack.scenario.scenario import open_scenario

SIR = "S>I by I; I>R"
SEIR = "S>E by I; E>I; I>R"
AWARE = f"{SIR}; S>A by I; A>I by I"
VECTORS = "S>I by Iv; I>R; Sv>Ev by I; Ev>Iv; >Sv at mu * (Sv + Ev + Iv); Sv,Ev,Iv>"


def model_from(text):
    """`S>I by I; I>R at gamma`. Names that end in v, and W and D, are outside."""
    transitions, compartments, parameters = {}, {}, {}
    for k, part in enumerate(text.split("; ")):
        sources, targets, by, rate = re.fullmatch(
            r"([\w,]*)>([\w,]*)(?: by ([\w,]+))?(?: at (.+))?", part
        ).groups()
        sources, targets = (names.split(",") if names else [] for names in (sources, targets))
        compartments |= dict.fromkeys(sources + targets + (by.split(",") if by else []))
        entry = {"rate" if sources else "flow": rate or f"k{k}"}
        entry |= {"from": sources} if sources else {}
        entry |= {"to": dict.fromkeys(targets, 1 / len(targets))} if targets else {}
        transitions[f"move{k}"] = entry | ({"by": by.split(",")} if by else {})
    outside = [name for name in compartments if name in "WD" or name.endswith("v")]
    model = {"compartments": list(compartments), "outside": outside, "transitions": transitions}
    return open_scenario({"model": model, "parameters": parameters}).model


CASES = {
    "latency": (SEIR, "E I"),
    "waning": (f"{SEIR}; R>S", "E I"),
    "no immunity": ("S>I by I; I>S", "I"),
    "awareness": (AWARE, "I"),
    "forgetting": (f"{AWARE}; A>S; R>S", "I"),
    "awareness with imports": (f"{AWARE}; A>S; R>S; S,A>I", "I"),
    "awareness with scaled imports": (f"{AWARE}; S>I at iota; A>I at r * iota", "I"),
    "word of mouth": (f"{SIR}; S>A by A; A>I by I", "I"),
    "word of mouth that fades": (f"{SEIR}; S>A by A,I; A>E by I; A>S; R>S", "E I"),
    "word of mouth that protects": (f"{SIR}; S>A by A,I", "I"),
    "word of mouth with deaths": (f"{SIR}; S>A by A; A>I by I; S,A,I,R>D", "I"),
    "news from the recovered": (f"{SIR}; S>A by R; A>I by I", "I"),
    "vaccination": (f"{SIR}; S>V; V>I by I; V>S", "I"),
    "vaccination out of fear": (f"{SIR}; S>V at k * I / N; V>I by I; V>S; S>I", "I"),
    "vaccination above a threshold": (f"{SIR}; S>V at where(I > 100, nu, 0); V>S", "I"),
    "quarantined contacts": (f"{SEIR}; S>Q by I; Q>S", "E I"),
    "imports and waning": (f"{SEIR}; R>S; S>E", "E I"),
    "infected arrivals": (f"{SIR}; >I; >S at mu * N", "I"),
    "imports into the vaccinated": (f"{SIR}; R>S; S>V; V>I by I; S,V>I", "I"),
    "relapse": (f"{SIR}; R>I", "I R"),
    "reinfection": (f"{SIR}; R>I by I", "I"),
    "reinfection and imports": (f"{SIR}; R>I by I; S,R>I", "I"),
    "second infections": ("S>I by I,J; I>R; R>P; P>J by I,J; J>R", "I J"),
    "tuberculosis": ("S>L,I by I; L>I; L>I by I; I>R", "L I"),
    "two strains": ("S>I by I; S>J by J; I,J>R", "I J"),
    "two strains without immunity": ("S>I by I; S>J by J; I,J>S", "I J"),
    "cross infection": (
        "S>I by I,K; S>J by J,L; I>P; J>Q; P>L by J,L; Q>K by I,K; K,L>R",
        "I J K L",
    ),
    "asymptomatic": ("S>E by I,A; E>I,A; I,A>R", "E I A"),
    "mild cases that do not transmit": ("S>I,M by I; I,M>R", "I M"),
    "funerals": ("S>I by I,D; I>R,D; D>", "I D"),
    "vectors": (VECTORS, "I Ev Iv"),
    "vectors and waning": (f"{VECTORS}; R>S; S>I", "I Ev Iv"),
    "reservoir": ("S>I by W; I>R; >W at xi * I; W>", "I W"),
    "saturating reservoir": ("S>I at beta * W / (K + W); I>R; >W at xi * I; W>", "I W"),
    "births from everyone": (f"{SIR}; >S at mu * (S + I + R); S,I,R>", "I"),
    "maternal immunity": (f"{SIR}; >M at mu * (I + R); M>S; S>I", "I"),
    "by hand": ("S>E at beta * I / N; E>I; I>R", "E I"),
    "by hand with a sum": ("S>I at beta * (I + a * A) / (S + I + A + R); I>A; A>R", "I A"),
    "by hand with imports": ("S>I at beta * total(I) / total(N) + iota; I>R; R>S", "I"),
    "by hand from a date": ("S>I at beta * I / N * (t > 30); I>R", "I"),
    "by hand with shares": ("S>I at beta * (1 - a - b - c - d) * I / N; I>R", "I"),
    "by hand and saturating": ("S>I at 1 - exp(-beta * I / N); I>R", "I"),
    "recovery slowed by the dead": ("S>I by I; I>R,D at gamma / (1 + D)", "I"),
    "onset hastened by cases": ("S>E by I; E>I at sigma * (1 + k * I); I>R", "E I"),
    "no infection": ("A>B; B>A; >A", ""),
    "superinfection": ("S>I by I; S>J by J; I>J by J; I,J>R", None),
    "a rumour or a second strain": (f"{SIR}; S>A by A; A>S", None),
    "word of mouth without immunity": ("S>I by I; I>S; S>A by A; A>I by I; A>S", None),
    "a relapse or an import": (f"{SIR}; R>I by I; R>I", None),
    "a constant source": ("S>I by W; I>R", None),
    "spillover": ("S>I by Iv; I>R; Sv>Iv by Iv; Iv>Sv", None),
}


@pytest.mark.parametrize(("text", "expected"), CASES.values(), ids=CASES)
def test_infected_compartments(text, expected):
    assert infer_infected(model_from(text)) == (None if expected is None else set(expected.split()))
