"""The sizes of input that are accepted."""

from spindlecast.base.errors import InputError

MOST_CHANNELS = 4096
LOWEST_SFREQ, HIGHEST_SFREQ = 30.0, 100_000.0


def check_size(n_channels: int, sfreq: float) -> None:
    if n_channels > MOST_CHANNELS:
        raise InputError(f"The input has {n_channels} channels. Give at most {MOST_CHANNELS}.")
    if not LOWEST_SFREQ <= sfreq <= HIGHEST_SFREQ:
        raise InputError(
            f"The input is sampled at {sfreq:g} Hz. Give a signal of {LOWEST_SFREQ:g} to {HIGHEST_SFREQ:g} Hz, "
            "or correct the rate with --sfreq."
        )
