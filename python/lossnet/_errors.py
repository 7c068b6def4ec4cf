"""The exceptions and the warning that lossnet raises."""


class LossnetError(Exception):
    """Base of every error that lossnet raises."""


class InputError(LossnetError, ValueError):
    """A network, file or argument is invalid. The message names the culprit."""


class MethodError(LossnetError, ValueError):
    """The method cannot be applied to this network. The message says why, and what would work."""


class LossnetWarning(UserWarning):
    """A result is incomplete, or some of it cannot be trusted."""
