"""The exceptions and the warning that lossnet raises."""

import inspect
import warnings

from lossnet._support.pickling import pickled_in


@pickled_in("lossnet")
class LossnetError(Exception):
    """Base of every error that lossnet raises."""


@pickled_in("lossnet")
class InputError(LossnetError, ValueError):
    """A network, file or argument is invalid. The message names the culprit."""


@pickled_in("lossnet")
class MethodError(LossnetError, ValueError):
    """The method cannot be applied to this network. The message says why, and what would work."""


@pickled_in("lossnet")
class LossnetWarning(UserWarning):
    """A result is incomplete, or some of it cannot be trusted."""


class Notice(LossnetWarning):
    """News of a run that is under way. Unlike other warnings, it is not kept in the result."""


@pickled_in("lossnet._errors")
class FileError(InputError, OSError):
    """A file cannot be read or written."""


@pickled_in("lossnet._errors")
class MissingFileError(FileError, FileNotFoundError):
    """A file, or the folder meant to hold it, does not exist."""


@pickled_in("lossnet._errors")
class ExecutorError(LossnetError):
    """The workers of an executor could not do their work."""


@pickled_in("lossnet._errors")
class MissingExtraError(LossnetError, ImportError):
    """An optional dependency is not installed."""


def file_error(action: str, path: object, cause: OSError) -> FileError:
    """The operating system's complaint as a lossnet error that names the user's own path."""
    kind = MissingFileError if isinstance(cause, FileNotFoundError) else FileError
    return kind(f"cannot {action} {path}: {cause.strerror or cause}")


def warn(message: str, kind: type[LossnetWarning] = LossnetWarning) -> None:
    """Issue a `LossnetWarning` that points to the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lossnet."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
