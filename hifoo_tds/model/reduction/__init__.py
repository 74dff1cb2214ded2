"""Equivalent systems that are simpler: semi-explicit, of index 1, or without hidden modes."""
