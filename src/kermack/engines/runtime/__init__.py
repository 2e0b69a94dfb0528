"""What all engines share during a run: switches, moves, doses, breaks and statuses."""
