"""Filter warnings for a while, in a way that other threads cannot make permanent."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, cast


@contextmanager
def filtering(
    action: Literal["default", "ignore"], category: type[Warning], module: str
) -> Iterator[None]:
    """Add one filter, for the modules that match the pattern `module`, and then remove only that.

    `warnings.catch_warnings` puts the whole list back as it found it. If two threads do so out of
    turn, one restores the other's temporary filters for good.
    """
    warnings.filterwarnings(action, category=category, module=module)
    own = (action, None, category, re.compile(module), 0)
    try:
        yield
    finally:
        with suppress(ValueError):
            cast(list[Any], warnings.filters).remove(own)
