"""How far a stable system is from instability: margins, delay ranges and radii."""
