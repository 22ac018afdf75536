"""The failures that the package names. Each is raised on all ranks alike."""


class HmleError(Exception):
    """A failure whose message tells the user the cause. `status` is the command's exit status."""

    status = 1


class InputError(HmleError, ValueError):
    """The data, a file, a parameter or an option cannot be used."""

    status = 2


class AccuracyError(HmleError, ArithmeticError):
    """The covariance cannot be factored, or not to the accuracy asked for."""


class OutOfReach(HmleError):
    """The iterative solver cannot reach the accuracy asked for, though the direct one may."""


class NeedsWholeData(HmleError):
    """The data is distributed, and the work at hand needs all of it on every rank."""


class Stopped(HmleError):
    """A signal asked the run to end."""

    status = 75


class HmleWarning(UserWarning):
    """The result stands, but something about it deserves a look."""
