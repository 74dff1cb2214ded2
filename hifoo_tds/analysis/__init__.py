"""Roots, norms, margins and simulation."""
