"""Findings on the channels' contact: those that are flat, lost, bad again and again, or full of mains."""

from collections.abc import Callable, Sequence

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.conditioning import MAINS_HZ
from spindlecast.preprocessing.conveyor import GO_ON, NEVER, Alarm, Piece, Station
from spindlecast.preprocessing.referencing import Referencer
from spindlecast.preprocessing.seconds import BAD, SLOW, SecondMeter
from spindlecast.sensors.units import working_unit

LOOK_S = 5
OUT_S, MOSTLY = 20, 0.9  # a channel is out once it has been bad for this share of so long, or of all its time
MENDED = 0.3  # and is back below this share
EPISODES, WITHIN_S = 6, 300.0  # so many times bad by itself within so long make a channel unsteady
# Among fewer than three channels, none can show a movement. So only brief episodes count, and more are needed.
BRIEF_S, EPISODES_ALONE = 4, 12
MUCH_MAINS, MAINS_EVERY_S = 3.0, 20  # times the channel's size
MOSTLY_UNUSED = 0.5  # a reference electrode is told of if it is left out for this share of `OUT_S`

WORDS = {
    "flat": ("Flat, and left out while it is so: {}.", "Check the lead, unless it is the amplifier's reference."),
    "lost": ("Clipped, lost or far too noisy, and left out while it is so: {}.", "Check the contact and the range."),
    "mains": (
        "Much mains: {}. It is filtered out, but is the mark of a poor contact.",
        "Renew the contact; or the ground and the reference, if all channels have it.",
    ),
    "noisy": ("Noisy from the start against their neighbours, and left out until mended: {}.", "Renew the contact."),
    "loose": (
        "Electrodes that sway slowly, unlike their neighbours, are left out whenever they do so: {}.",
        "The electrode seems to have come loose. Mend it if you can.",
    ),
    "reference_bad": (
        "Bad for long, and left out of the reference while it is so: {}. Another mastoid stands in if there is one. If "
        "not, the channels are searched as they are stored, without slow waves and without triggers on a phase.",
        "Renew its contact, or choose another --reference.",
    ),
}


class Concerned:
    """Keeps one finding of `WORDS` current, from the channels that it is true of now."""

    def __init__(self, kind: str, names: Sequence[str], tell: Tell) -> None:
        self._kind, self._names, self._tell = kind, np.array(names, object), tell
        self.now, self._ever = np.zeros(len(names), bool), np.zeros(len(names), bool)

    def renew(self, now: Array, time: float, lasted: float = 0.0) -> None:
        """now: a mask of the channels. lasted: the seconds for which it has been so."""
        if np.array_equal(now, self.now):
            return
        self.now, self._ever = now.copy(), self._ever | now
        (cause, remedy), names = WORDS[self._kind], tuple(self._names[self._ever])
        cause = cause.format(listed(names))
        if mended := self._names[self._ever & ~now].tolist():
            cause += f" No longer so: {listed(mended)}." if now.any() else " That has passed."
        self._tell(Finding(self._kind, cause, remedy, names, time - lasted, None if now.any() else time))


class ContactWatch:
    """Judges from the seconds in which each channel was bad. No channel is to blame for a gap."""

    def __init__(self, names: Sequence[str], tell: Tell) -> None:
        self._names, self._tell = np.array(names, object), tell
        self._flat, self._lost = Concerned("flat", names, tell), Concerned("lost", names, tell)
        self._lasting = np.zeros(len(names), int)  # the seconds of each one's episode so far
        self._in_company = np.zeros(len(names), bool)  # whether most others have been bad during it
        self._latest = np.full(
            (len(names), EPISODES if names[2:] else EPISODES_ALONE), -np.inf
        )  # when its last episodes ended
        self._counts, self._unsteady = np.zeros(len(names), int), np.zeros(len(names), bool)
        self._looked, self._is_at_rest, self._holds = 0, True, False

    def look(self, meter: SecondMeter, is_flat: Array, time: float) -> None:
        """Call it every `LOOK_S`, and at the end. is_flat: a mask of the channels that hold one value now."""
        shares, n_new = meter.last(OUT_S)[:, BAD], meter.seconds - self._looked
        self._looked = meter.seconds
        if not len(shares) or (self._is_at_rest and not shares.any()):
            return
        if meter.counts.last_gap >= meter.seconds - n_new - BRIEF_S:
            self._lasting[:] = 0
            return
        was_out = self._flat.now | self._lost.now
        is_out = shares.mean(0) >= np.where(was_out, MENDED, MOSTLY)
        is_bad = shares[-1] > MOSTLY
        flat = is_out & np.where(is_bad, is_flat, self._flat.now)
        self._flat.renew(flat, time, len(shares))
        self._lost.renew(is_out & ~flat, time, len(shares))
        for row in shares[max(len(shares) - n_new, 0) :] > 0:
            self._count(row, time)
        if self._holds and time > self._latest[self._unsteady].max() + WITHIN_S:
            self._tell_unsteady(time, has_ended=True)
        self._is_at_rest = not (is_out.any() or self._lasting.any() or self._holds)

    def _count(self, is_bad: Array, time: float) -> None:
        others = is_bad[self._lasting <= OUT_S // 2]  # one that is out tells of no movement
        are_few = len(is_bad) < 3
        self._in_company |= is_bad & (not are_few and others.sum() > max(len(others) / 2, 1))
        ended = ~is_bad & (self._lasting > 0) & ~self._in_company & (not are_few or self._lasting <= BRIEF_S)
        self._lasting, self._in_company = (self._lasting + 1) * is_bad, self._in_company & is_bad
        if not ended.any():
            return
        self._counts += ended
        self._latest[ended] = np.c_[self._latest[ended, 1:], np.full(ended.sum(), time)]
        self._unsteady |= ended & (self._latest[:, 0] > time - WITHIN_S)
        if (ended & self._unsteady).any():
            self._tell_unsteady(time, has_ended=False)

    def _tell_unsteady(self, time: float, has_ended: bool) -> None:
        self._holds, names, counts = not has_ended, self._names[self._unsteady], self._counts[self._unsteady]
        parts = [f"{name} ({count} times)" for name, count in zip(names, counts, strict=True)]
        cause = f"Bad again and again, and left out each time: {listed(parts)}."
        latest = self._latest[self._unsteady]
        since, until = float(latest.min()), float(latest.max()) if has_ended else None
        remedy = "Renew the contact, and see that the lead is not pulled."
        self._tell(Finding("unsteady", cause, remedy, tuple(names), since, until, int(counts.sum())))


class ReferenceWatch:
    """Tells of a reference electrode that is left out for long, while the other channels are sound."""

    def __init__(self, referencer: Referencer, sfreq: float, tell: Tell) -> None:
        self._referencer, self._most = referencer, MOSTLY_UNUSED * OUT_S * sfreq
        self._concerned = Concerned("reference_bad", referencer.electrodes, tell)
        self._unused = referencer.unused.copy()  # at the last look

    def look(self, meter: SecondMeter, time: float) -> None:
        """Call it every `LOOK_S`."""
        if meter.seconds % OUT_S:
            return
        before, self._unused = self._unused, self._referencer.unused.copy()
        others_are_sound = meter.last(OUT_S)[:, BAD].mean() < MOSTLY
        self._concerned.renew((self._unused - before > self._most) & others_are_sound, time, OUT_S)


class MainsWatch:
    """Looks at one second of the raw signal now and then. Its station comes after the meter's.

    samples: the input's buffer, whose length is a second. picks: the channels' columns in it.
    time: gives the seconds that have passed at the end of a piece.
    """

    def __init__(
        self, names: Sequence[str], types: Sequence[str], samples: Array, picks: Array, sfreq: float,
        meter: SecondMeter, time: Callable[[Piece], float], tell: Tell,
    ) -> None:  # fmt: skip
        self._meter, self._time, self._concerned = meter, time, Concerned("mains", names, tell)
        self._scales = np.array([working_unit(kind).scale for kind in types])
        self._hz = [hz for hz in MAINS_HZ if hz < 0.48 * sfreq]
        self._before, self._second = np.ones(len(names), bool), len(samples)
        self._alarm = Alarm(due=self._second + 1 if self._hz else NEVER)
        waves = _tapered_waves(self._hz, self._second, sfreq)
        self._picks, self._sums = picks, np.zeros((len(waves), samples.shape[1]))
        self.station = Station(_add_hum, Pinned((self._alarm, samples, waves, self._sums)), self._look)

    def _look(self, piece: Piece, stop: int) -> None:
        seconds, time = self._meter.seconds, self._time(piece)
        wanted = 3 if seconds < 3 else (seconds // MAINS_EVERY_S + 1) * MAINS_EVERY_S - 1
        self._alarm.due = wanted * self._second + 1
        with np.errstate(invalid="ignore", over="ignore"):
            parts = np.square(self._sums[:, self._picks] * self._scales)
        self._sums[:] = 0
        hum = 2 * (parts[: len(self._hz)] + parts[len(self._hz) :]).max(0)
        (second,) = self._meter.last(1)
        is_much = (hum > MUCH_MAINS**2 * second[SLOW:].sum(0)) & (second[BAD] == 0)
        has_agreed, self._before = is_much == self._before, is_much
        self._concerned.renew(np.where(has_agreed, is_much, self._concerned.now), time, MAINS_EVERY_S)


@station()
def _add_hum(piece: Piece, pinned: Pinned[tuple[Alarm, Array, Array, Array]]) -> int:
    """Once it is due, add up a second's products with the waves, and call at its end."""
    alarm, samples, waves, sums = pinned.value
    if piece.fed + piece.n_inputs < alarm.due:
        return GO_ON
    start = piece.fed % len(samples)
    for t in range(piece.n_inputs):
        for wave in range(len(waves)):
            for channels in lanes.groups(samples.shape[1]):
                sums[wave, channels] += samples[t, channels] * waves[wave, start + t]
    return piece.length if piece.ends_second else GO_ON


def _tapered_waves(frequencies: Sequence[float], length: int, sfreq: float) -> Array:
    """The cosines and then the sines, (n_waves, length). They sum to 0, so that no offset shows in them."""
    taper, angles = np.hanning(length), 2 * np.pi * np.outer(frequencies, np.arange(length)) / sfreq
    waves = np.vstack([np.cos(angles), np.sin(angles)]) * taper / taper.sum()
    return waves - waves.sum(1, keepdims=True) * taper / taper.sum()
