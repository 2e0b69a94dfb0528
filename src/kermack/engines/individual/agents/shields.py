"""What is left of a contact after masks, distancing, confinement and the target's own rate."""

from kermack.engines.individual.agents.values import follows, value
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref


@routine
def shielding(w: Ref, layer: int, source: int, target: int) -> float:
    """What masks and the like leave of a contact: on the source's side if `target` is -1."""
    contacts, left = w.course.contacts, 1.0
    person = source if target < 0 else target
    for index in range(contacts.layers[layer].first_shield, contacts.layers[layer].end_shield):
        shield = contacts.shields[index]
        if shield.measure < 0 or follows(w, shield.measure, person):
            if target < 0:
                left *= value(w, shield.outward, person)
            elif not (shield.once and follows(w, shield.measure, source)):
                left *= value(w, shield.inward, person)
    return left


@inline
def receptiveness(w: Ref, way: int, layer: int, source: int, target: int) -> float:
    rate = value(w, w.course.model.ways[way].rate, target) * w.state.people[target].freedom
    if w.state.today[layer].shielded:
        rate *= shielding(w, layer, source, target)
    return float(rate)
