"""The package's error and warning classes."""


class TassError(ValueError):
    """The input cannot be used. The message names the cause and the way out."""


class TassWarning(UserWarning):
    """A result is doubtful. The message says what to do."""
