"""Keeps MNE's chatter from users, and turns its refusals into errors that name a remedy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne

from spindlecast.base.errors import InputError


@contextmanager
def quiet_mne() -> Iterator[None]:
    """MNE's log, and its warnings about choices that are made here on purpose, would only mislead users."""
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@contextmanager
def refusing(cause: str, remedy: str) -> Iterator[None]:
    """For calls that take users' files. Each of MNE's and nibabel's readers fails in its own way."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{cause} ({detail}). {remedy}.") from error
