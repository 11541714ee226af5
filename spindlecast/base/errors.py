"""The one error that users are meant to see."""

from collections.abc import Sequence


class InputError(ValueError):
    """The input or the call is at fault. The text names the cause and the remedy."""


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message: the first few, and a count of the rest."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
