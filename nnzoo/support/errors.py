"""The errors that a user can act on. Each message names the file, the cause and the remedy."""

import difflib
from collections.abc import Iterable


class NnzooError(Exception):
    """An input failed."""

    exit_status = 1


class UsageError(NnzooError, ValueError):
    """A flag, setting or argument is wrong."""

    exit_status = 2


class NotAnImageError(NnzooError):
    """A file of some other kind, as opposed to a damaged image."""


class StreamError(NnzooError):
    """A coded stream is damaged, cut short or not ours."""


class Interrupted(NnzooError):
    """A signal stopped the work, and it was saved."""

    def __init__(self, message: str, signal_number: int = 2) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


def describe(error: Exception) -> str:
    """Any error as a line or two for a user."""
    if isinstance(error, NnzooError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    first_line = str(error).strip().partition("\n")[0]
    return f"unexpected {type(error).__name__}: {first_line}\nRun again with --debug to see where."


def unknown(kind: str, name: object, choices: Iterable[str]) -> UsageError:
    """The error for a mistyped name: the nearest match, then all the choices."""
    choices = sorted(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return UsageError(f"unknown {kind} '{name}'.{guess}\nChoose from: {', '.join(choices)}")


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Raise a UsageError unless `value` is one of `choices`."""
    if value not in list(choices):
        raise unknown(name, value, choices)


def check_flag(name: str, value: object) -> None:
    """Raise a UsageError unless `value` is True or False."""
    if not isinstance(value, bool):
        raise UsageError(f"{name} is true or false, not {value!r}")


def check_range(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    """Raise a UsageError unless `value` is a number from `low` to `high`, both included."""
    kinds = (int,) if whole else (int, float)
    if isinstance(value, bool) or not isinstance(value, kinds) or not low <= value <= high:
        bounds = f"of at least {low:g}" if high == float("inf") else f"from {low:g} to {high:.10g}"
        raise UsageError(f"{name} must be a {'whole ' * whole}number {bounds}, not {value!r}")


def check_multiples(unit: int, **sizes: int) -> None:
    """As `check_sizes`, for those that must be multiples of `unit`."""
    check_sizes(**sizes)
    for name, size in sizes.items():
        if size % unit:
            raise UsageError(f"{name} must be a multiple of {unit}, and is {size}")


def check_sizes(**sizes: object) -> None:
    """Raise UsageError unless each of a network's `sizes` is a whole number from 1 to 1024."""
    for name, size in sizes.items():
        check_range(name, size, 1, 1024, whole=True)
