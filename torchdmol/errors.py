"""The exceptions and warnings that the package raises on purpose."""


class TorchDmolError(Exception):
    """Base of every deliberate failure. The message names the cause and the remedy."""


class InputError(TorchDmolError, ValueError):
    """A problem description, a setting or a file cannot be used."""


class PluginError(InputError):
    """A user's own penalty failed, or gave something that cannot be used."""


class SolverError(TorchDmolError, RuntimeError):
    """A computation failed its own accuracy check, so it has no answer to give."""


class AccuracyWarning(UserWarning):
    """A setting does not suit the problem. The message says what was done, or what to change."""
