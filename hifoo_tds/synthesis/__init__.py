"""Controller structures, objectives and the two-phase design."""
