"""The day of the `agents` engine as docs/agents.md tells it: slow, plain, and sharing no code.

It runs an SEIR model on fixed links, with tests, tracing, isolation and quarantine. Two rules,
marked "unwritten", are the engine's where the manual does not say.
"""

import math
import random
from collections import Counter
from dataclasses import dataclass

TEST = {"sensitivity": 1, "specificity": 1, "turnaround": 0, "capacity": math.inf, "detects": ["I"]}
DEFAULTS = {
    "reporting": TEST | {"probability": 1},
    "screening": TEST,
    "testing": TEST | {"every": 7, "attendance": 1},
    "laboratory": {"capacity": math.inf},
    "tracing": {"probability": 1, "delay": 0},
    "isolation": {"days": 10, "leakage": 0},
    "quarantine": {"days": 14, "leakage": 0},
}
ALWAYS = ("laboratory", "isolation", "quarantine")
NEXT = {"E": "I", "I": "R"}


@dataclass(frozen=True)
class Disease:
    beta: float
    latent: int  # days
    infectious: float  # the mean of a gamma distribution
    shape: float


@dataclass(eq=False)
class Person:
    neighbours: list
    state: str = "S"
    leaves_on: float = math.inf  # the first day in the next state
    confined: str | None = None  # "isolation" or "quarantine"
    free_on: int = 0
    diagnosed: bool = False
    screened: bool = False
    tested_on: int = -1
    turn: int = 0  # in routine testing

    @property
    def is_known(self):
        """As a case, and so neither tested nor quarantined."""
        return self.diagnosed or self.confined == "isolation"


class Twin:
    def __init__(self, size, links, cases, disease, measures, seed):
        self.random = random.Random(seed)
        self.disease, self.day = disease, 0
        given = {name: {} for name in ALWAYS} | measures
        self.rules = {name: DEFAULTS[name] | settings for name, settings in given.items()}
        self.people = [Person([]) for _ in range(size)]
        for a, b in links:
            self.people[a].neighbours.append(self.people[b])
            self.people[b].neighbours.append(self.people[a])
        for turn, person in enumerate(self.shuffled(self.people)):
            person.turn = turn
        for person in self.random.sample(self.people, cases):
            self.enter(person, "E")
        self.results, self.notices = {}, []

    def run(self, until):
        """A Counter for each day, of the compartments and measures."""
        days = []
        for _ in range(until + 1):
            self.today = Counter()
            self.release()
            self.test()
            self.deliver_results()
            self.deliver_notices()
            days.append(self.record())
            self.spread()
        return days

    def release(self):
        until_recovered = self.rules["isolation"].get("until_recovered", False)
        for person in self.people:
            is_held = person.confined == "isolation" and until_recovered and person.state in NEXT
            if person.confined and self.day >= person.free_on and not is_held:
                person.confined = None

    def test(self):
        for name in ("reporting", "screening", "testing"):
            if rule := self.rules.get(name):
                waiting = [
                    person
                    for person in self.people
                    if self.comes(person, name, rule)
                    and not person.is_known
                    and person.tested_on < self.day
                ]
                room = self.rules["laboratory"]["capacity"] - self.today["tests"]
                for person in self.shuffled(waiting)[: min(room, rule["capacity"], len(waiting))]:
                    person.screened |= name == "screening"
                    self.swab(person, rule)

    def comes(self, person, name, rule):
        if name == "reporting":
            return person.state == "I" and self.chance(rule["probability"])
        if name == "screening":
            return not person.screened
        return (self.day - person.turn) % rule["every"] == 0 and self.chance(rule["attendance"])

    def swab(self, person, rule):
        person.tested_on = self.day
        self.today["tests"] += 1
        is_detectable = person.state in rule["detects"]
        if self.chance(rule["sensitivity"] if is_detectable else 1 - rule["specificity"]):
            due = self.after(rule["turnaround"])
            # Unwritten: of the positive results that a person awaits, only the soonest arrives.
            if person not in self.results or due < self.results[person][0]:
                self.results[person] = due, person.state in NEXT

    def deliver_results(self):
        for person, (day, was_infected) in list(self.results.items()):
            if day == self.day:
                del self.results[person]
                self.diagnose(person, was_infected)

    def diagnose(self, person, was_infected):
        self.today["diagnoses"] += 1
        self.today["false_positives"] += not was_infected
        # Unwritten: one who is still susceptible is forgotten on release, even if infected by then.
        person.diagnosed = person.state != "S"
        self.today["isolations"] += person.confined != "isolation"
        person.confined, person.free_on = "isolation", self.after(self.rules["isolation"]["days"])
        if rule := self.rules.get("tracing"):
            for contact in person.neighbours:
                if self.chance(rule["probability"]):
                    self.notices.append((self.after(rule["delay"]), contact))

    def deliver_notices(self):
        for person in dict.fromkeys(person for day, person in self.notices if day == self.day):
            self.today["traced"] += 1
            if not person.is_known:
                self.today["quarantines"] += person.confined is None
                person.confined = "quarantine"
                person.free_on = self.after(self.rules["quarantine"]["days"])

    def record(self):
        self.today.update(person.state for person in self.people)
        self.today["isolated"] = sum(person.confined == "isolation" for person in self.people)
        self.today["quarantined"] = sum(person.confined == "quarantine" for person in self.people)
        return self.today

    def spread(self):
        """Everyone acts as they are today, and the changes show tomorrow."""
        exposed = [
            contact
            for source in self.people
            if source.state == "I"
            for contact in source.neighbours
            if contact.state == "S" and self.chance(self.risk(source, contact))
        ]
        self.day += 1
        for person in self.people:
            if person.leaves_on == self.day:
                self.enter(person, NEXT[person.state])
        for person in dict.fromkeys(exposed):
            self.enter(person, "E")

    def risk(self, *pair):
        share = math.prod(self.rules[each.confined]["leakage"] for each in pair if each.confined)
        return 1 - math.exp(-self.disease.beta * share)

    def enter(self, person, state):
        person.state, person.leaves_on = state, math.inf
        if state == "E":
            person.leaves_on = self.after(self.disease.latent)
        elif state == "I":
            shape, mean = self.disease.shape, self.disease.infectious
            person.leaves_on = self.after(self.random.gammavariate(shape, mean / shape))
        if person.leaves_on == self.day:
            self.enter(person, NEXT[state])

    def after(self, days):
        """The day that is so many from today, with a fraction rounded at random."""
        return self.day + math.floor(days + self.random.random())

    def chance(self, probability):
        return self.random.random() < probability

    def shuffled(self, people):
        return self.random.sample(people, len(people))
