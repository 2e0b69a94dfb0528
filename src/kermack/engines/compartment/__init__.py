"""What the four compartment engines share: rates, lanes, switches, moves and faults."""
