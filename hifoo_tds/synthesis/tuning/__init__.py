"""Turn goals on a block diagram into a problem for the one search."""
