"""The keys of interventions that act on individuals."""

# Action keys that only the `agents` engine honours.
MEASURES = ("testing", "tracing", "isolation", "quarantine")
# Keys that may stand beside an action to aim it at some people; any of them makes it a measure.
TARGETING_KEYS = ("who",)
