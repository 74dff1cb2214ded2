"""Bounds on a gain over frequencies and phases, by branch and bound."""
