"""The stated limits on size, checked before any memory is taken."""

from ..model.errors import InputError

MAX_DENSE_STATES = 2000
MAX_BYTES = 4e9
MAX_EIGENPROBLEM = 6000
MAX_ROOTS = 20_000


def check_dense_size(size: int, terms: int) -> None:
    """Refuse a dense system matrix with `size` rows and `terms` delays that is over the limits."""
    needed = 8.0 * size**2 * (6 * terms + 20)
    if size > MAX_DENSE_STATES or needed > MAX_BYTES:
        raise InputError(
            f"the system is too large for dense methods: {size} states and signals with {terms} "
            f"distinct delays need about {needed / 1e9:.1f} GB, and the limits are "
            f"{MAX_DENSE_STATES} and {MAX_BYTES / 1e9:.0f} GB. Give A and E as sparse matrices, "
            "or reduce the model"
        )


def box_budget(size: int, terms: int) -> int:
    """Return how many boxes one sweep may try: about two seconds' worth for a small system."""
    return int(min(400_000, max(5000, 2e9 / ((terms + 2) * max(size, 1) ** 3))))


def batch_size(size: int, terms: int) -> int:
    """Return how many boxes to bound in one call, so that Ctrl-C is seen in good time."""
    return int(min(2048, max(1, 2e8 / ((terms + 2) * max(size, 1) ** 3))))
