"""A digital controller as one file of C."""
