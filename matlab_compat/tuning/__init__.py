"""Tunable and uncertain blocks, and `hinfstruct`."""
