"""Checks on the true closed loop, and what a result says of them."""
