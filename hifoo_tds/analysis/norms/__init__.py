"""The H-infinity and H2 norms."""
