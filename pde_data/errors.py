"""The error and the warning that a user's input can cause."""


class DataError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """Input that can be used, but whose result needs care."""
