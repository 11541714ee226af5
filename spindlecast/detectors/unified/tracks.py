"""Follows each spindle across the sites, from the first evidence of it until it has waned, so that it is one event."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.bursts import KNOWN, Bursts
from spindlecast.detectors.rule import Rule
from spindlecast.detectors.unified.evidence import MergedWavelets
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station

N_TRACKS = 2  # a slow and a fast spindle may be under way at once
APART_HZ = 1.25  # sites that differ by more show different spindles
WANED = 0.3  # of its peak power
WAXED = 2.0  # times its lowest power since: the next spindle, before the last has quite gone
ANNOUNCED_S = 0.15  # after the first evidence, by when the strongest site has mostly shown itself

FREE, OPEN, SPENT = range(3)  # a spent track has had its event, and still claims what is left of the spindle
TRACK = np.dtype(
    [
        ("state", np.int64),
        ("announced", np.bool_),  # whether its onset has been told
        ("confirmed", np.bool_),  # whether its site has been known to be in a spindle
        ("opened", np.int64),  # the sample
        ("peak", np.int64),  # the sample of the most power so far
        ("site", np.int64),  # that had it
        ("hz", np.float64),  # at that sample and site
        ("top", np.float64),  # that power, over its median
        ("trough", np.float64),  # the least power since it was spent
        ("leader", np.int64),  # the strongest of its sites that have an event's evidence at this sample, or -1
    ],
    align=True,
)
BEGAN, WANED_OFF = range(2)


class TrackLimits(NamedTuple):
    low: float  # times the median; a burst ends below it
    notice: int  # samples from the first evidence to the onset, unless the spindle is confirmed sooner
    wait: int  # samples from the peak before which no event is decided
    longest: int  # samples; a track that is open for longer follows a lasting rhythm


class TrackChange(NamedTuple):
    """A track's spindle has begun (BEGAN), or has proved to be one and has waned (WANED_OFF)."""

    kind: int
    track: int
    now: int
    peak: int
    site: int
    hz: float


@record
class TrackCounts:
    n_changes: int = 0  # that have not been taken


class TrackState(NamedTuple):
    merged: MergedWavelets
    marks: Array  # that ring of `Bursts`
    limits: TrackLimits
    tracks: Array  # (N_TRACKS,) of TRACK
    changes: Array  # room for those of a second, each in a row like `TrackChange`
    counts: TrackCounts


class Tracks:
    """Its station comes after that of the bursts.

    wait: the samples from a peak of power until all that its event is measured from has come.
    """

    def __init__(self, merged: MergedWavelets, bursts: Bursts, rule: Rule, sfreq: float, wait: int) -> None:
        limits = TrackLimits(rule.low, round(ANNOUNCED_S * sfreq), wait, round(rule.longest * sfreq))
        changes = np.empty((2 * N_TRACKS * len(merged.power), len(TrackChange._fields)))
        self._state = TrackState(merged, bursts.marks, limits, np.zeros(N_TRACKS, TRACK), changes, TrackCounts())
        self.station = Station(_follow, Pinned(self._state))

    def take_changes(self) -> list[TrackChange]:
        counts = self._state.counts
        n_changes, counts.n_changes = counts.n_changes, 0
        return [TrackChange._make([*map(int, row[:-1]), row[-1]]) for row in self._state.changes[:n_changes].tolist()]


@station()
def _follow(piece: Piece, pinned: Pinned[TrackState]) -> int:
    """Advance the tracks sample by sample."""
    merged, marks, limits, tracks, changes, counts = pinned.value
    n_changes = counts.n_changes
    for t in range(piece.length):
        now, power, hz = piece.first + t, merged.power[t], merged.frequency[t]
        newcomer = _assign(power, hz, merged.event[t], tracks)
        for number in range(N_TRACKS):
            track = tracks[number]
            if track.state == FREE:
                if newcomer < 0:
                    continue
                track.leader, newcomer = newcomer, -1
            leading = power[track.leader] if track.leader >= 0 else 0.0
            level = max(leading, power[track.site])
            if track.state == FREE or (track.state == SPENT and leading > WAXED * track.trough):
                track.state, track.opened, track.top = OPEN, now, 0.0
                track.announced = track.confirmed = False
                level = leading
            if track.state == SPENT:
                track.trough = min(track.trough, level)
                if track.leader < 0 and level <= limits.low:
                    track.state = FREE
                continue

            if leading > track.top:
                track.top, track.peak, track.site, track.hz = leading, now, track.leader, hz[track.leader]
            if marks[now % len(marks), track.site] & KNOWN:
                track.confirmed = True
            if not track.announced and (track.confirmed or (leading > 0 and now >= track.opened + limits.notice)):
                track.announced = True
                n_changes = _note(changes, n_changes, BEGAN, number, now, tracks)
            has_waned = level <= max(WANED * track.top, limits.low) and now >= track.peak + limits.wait
            if has_waned and track.confirmed:
                n_changes = _note(changes, n_changes, WANED_OFF, number, now, tracks)
            if has_waned or now - track.opened >= limits.longest:
                track.state, track.trough = SPENT, level
    counts.n_changes = n_changes
    piece.has_news |= n_changes > 0
    return GO_ON


@helper()
def _assign(power: Array, hz: Array, evidence: Array, tracks: Array) -> int:
    """Give each site with an event's evidence to the track of its frequency, and set the tracks' leaders.

    Returns the strongest site that fits no track, or -1.
    """
    newcomer = -1
    for number in range(N_TRACKS):
        tracks[number].leader = -1
    for sites in lanes.groups(len(evidence)):
        for s in lanes.columns(sites, evidence[sites] >= 1):
            owner, nearest = -1, APART_HZ
            for number in range(N_TRACKS):
                distance = 0.0 if s == tracks[number].site else abs(hz[s] - tracks[number].hz)
                if tracks[number].state != FREE and distance < nearest:
                    owner, nearest = number, distance
            if owner < 0:
                if newcomer < 0 or power[s] > power[newcomer]:
                    newcomer = s
            elif tracks[owner].leader < 0 or power[s] > power[tracks[owner].leader]:
                tracks[owner].leader = s
    return newcomer


@helper()
def _note(changes: Array, n_changes: int, kind: int, number: int, now: int, tracks: Array) -> int:
    """Write a change of the track `number` into the next row, and give the new number of rows."""
    row, track = changes[n_changes], tracks[number]
    row[0], row[1], row[2] = kind, number, now
    row[3], row[4], row[5] = track.peak, track.site, track.hz
    return n_changes + 1
