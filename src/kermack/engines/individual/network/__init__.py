"""What the two engines on fixed networks share: people, interventions and a queue."""
