"""Discrete-time models, and the map that makes continuous ones of them."""
