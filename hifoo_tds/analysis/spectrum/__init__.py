"""Characteristic roots: finding them, counting them, and the verdict on stability."""
