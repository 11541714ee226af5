"""The health of a live stream's time stamps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Block

OFF_RATE = 0.02  # the share by which the true rate may differ from the nominal one
OLD_S = 0.1  # a trigger on signal that is older than this comes noticeably late in its spindle


class ClockHealth(NamedTuple):
    """rate: Hz, by the samples' arrival. jitter: seconds of the stamps about a steady pace, at the 95th percentile.

    age: median seconds from a sample's stamp to its arrival. lost: seconds.
    """

    nominal: float
    rate: float
    jitter: float
    age: float
    lost: float


def clock_of(arrivals: Sequence[tuple[float, Block]], sfreq: float) -> ClockHealth:
    """arrivals: each block, with the LSL time at which it came."""
    times = np.array([time for time, _ in arrivals])
    counts = np.cumsum([block.gap + block.data.shape[1] for _, block in arrivals])
    stamps = [np.full(block.data.shape[1], np.nan) if block.stamps is None else block.stamps for _, block in arrivals]
    numbers = np.concatenate([np.arange(end - len(part), end) for end, part in zip(counts, stamps, strict=True)])
    lateness = np.concatenate(stamps) - numbers / sfreq
    known = np.isfinite(lateness)
    numbers, lateness = numbers[known], lateness[known] - lateness[known][:1]
    rest = lateness - np.polyval(np.polyfit(numbers, lateness, 1), numbers) if len(numbers) > 2 else np.array([np.nan])
    # The earliest arrival in the first quarter, and in the last, is the one least held up on its way.
    delays, half = times - counts / sfreq, len(times) // 2
    first, last = int(np.argmin(delays[: half // 2 + 1])), half + half // 2 + int(np.argmin(delays[half + half // 2 :]))
    rate = (counts[last] - counts[first]) / (times[last] - times[first]) if times[last] > times[first] + 1 else np.nan
    age = np.median([time - (block.stamp or np.nan) for time, block in arrivals])
    lost = sum(block.gap for _, block in arrivals) / sfreq
    return ClockHealth(sfreq, float(rate), float(np.percentile(np.abs(rest), 95)), float(age), lost)


def clock_words(clock: ClockHealth) -> str:
    return (
        f"Samples arrive at {clock.rate:.1f} Hz (nominal: {clock.nominal:g}), {1e3 * clock.age:.1f} ms after their "
        f"stamps. The stamps jitter by {1e3 * clock.jitter:.1f} ms, and {clock.lost:.2f} s were lost."
    )


def clock_changes(clock: ClockHealth) -> list[str]:
    changes = []
    if abs(clock.rate / clock.nominal - 1) > OFF_RATE:
        changes.append(
            f"Samples arrive at {clock.rate:.1f} Hz, and the stream says {clock.nominal:g}. Frequencies would be as "
            "far off. Mend the sender, or give the true rate with --sfreq."
        )
    if clock.age > OLD_S:
        changes.append(
            f"Samples are {clock.age:.2f} s old when they arrive, and triggers would be late or dropped. Have the "
            "sender send smaller chunks, and stamp them with pylsl.local_clock()."
        )
    if clock.lost:
        changes.append(f"{clock.lost:.2f} s of samples were lost. Check the amplifier's link and the network.")
    return changes
