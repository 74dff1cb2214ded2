"""Interconnections in state space."""
