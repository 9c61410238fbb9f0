"""Drawing RR sets and worlds, and simulating cascades."""
