"""Systems with named blocks that are still open, to be tuned or uncertain."""
