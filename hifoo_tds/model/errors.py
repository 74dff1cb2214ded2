"""The exception for bad input and the warning for doubtful numbers."""


class InputError(ValueError):
    """The input is malformed, ill posed or over a stated limit. The message names the cause."""


class AccuracyWarning(UserWarning):
    """A result could not be checked in full. The message says what is missing and why."""
