"""The errors that the library raises on purpose."""


class InputError(ValueError):
    """The input or the call cannot be used. The message names each key, its value and the fix."""


class SolverUnavailable(RuntimeError):
    """The solver is not installed. The message says how to get it."""
