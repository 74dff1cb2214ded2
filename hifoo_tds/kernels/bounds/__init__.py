"""Enclosures of a response, Newton's method for roots, and the paper's operator."""
