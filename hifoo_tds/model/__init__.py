"""Immutable, validated values: delayed matrices, systems, plants and controllers."""
