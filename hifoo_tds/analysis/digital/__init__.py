"""Sampled loops: digital controllers, the plant as they see it, and the check of the two."""
