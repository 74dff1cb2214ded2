"""Small dense algebra, on one matrix or on eight at once."""
