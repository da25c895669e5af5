"""The one family of errors. The command line prints their text and no traceback."""


class SpacwatchError(Exception):
    """A failure that spacwatch can explain to its user."""


class InputError(SpacwatchError):
    """Bad input. The text names the file, the value and the remedy."""
