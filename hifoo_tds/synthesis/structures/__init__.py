"""Controller structures, and their maps from parameters to controllers."""
