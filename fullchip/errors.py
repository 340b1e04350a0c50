"""The errors that a user is meant to read."""


class InputError(ValueError):
    """A file, recipe or option cannot be used. The message names the cause and says what to do."""


class IncompleteRunError(RuntimeError):
    """A run stopped before its mask and statistics were whole."""
