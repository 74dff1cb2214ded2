"""A lower bound on the H-infinity norm that any controller can reach."""
