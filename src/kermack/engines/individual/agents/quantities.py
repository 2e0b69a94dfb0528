"""Every number that the kernel needs, as a list that its tables point into."""

from kermack.engines.individual.transitions import ONE, first_quantities
from kermack.plan.plan import Plan, Quantity
from kermack.plan.terms import Slot


class Quantities:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.listed = plan, first_quantities()

    def add(self, quantity: Quantity) -> int:
        """Its position. A plain 0 or 1 gets ZERO or ONE, for which the kernel has short cuts."""
        tree = quantity.tree
        written = self.plan.slots[tree.index] if isinstance(tree, Slot) else tree
        for index, common in enumerate(self.listed[: ONE + 1]):
            if written == common.tree and quantity.low <= index <= quantity.high:
                return index
        self.listed.append(quantity)
        return len(self.listed) - 1
