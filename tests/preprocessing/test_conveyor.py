from typing import NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Alarm, Conveyor, Station, alarm_station, buffer, packed
from spindlecast.preprocessing.history import History

SFREQ, STEP = 50.0, 5
CUTS = st.lists(st.integers(0, 600), max_size=12).map(lambda cuts: [0, *sorted(cuts), 600])


@record
class Total:
    value: float = 0.0


class Adding(NamedTuple):
    source: np.ndarray
    sums: np.ndarray
    total: Total


@station()
def add_up(piece, pinned):
    """It calls whenever the total has reached 10."""
    source, sums, total = pinned.value
    for t in range(piece.start, piece.length):
        total.value += source[t]
        sums[t] = total.value
        if total.value >= 10:
            return t + 1
    return GO_ON


@given(CUTS, st.booleans())
def test_what_python_does_at_a_call_holds_from_the_next_sample_however_the_input_is_cut(cuts, in_seconds):
    values = np.random.default_rng(0).integers(0, 7, 600).astype(np.float32)
    state, calls = Adding(buffer(SFREQ), buffer(SFREQ), Total()), []

    def empty(piece, stop):
        calls.append(piece.first + stop - 1)
        state.total.value = 0

    history = History(SFREQ, state.sums, seconds=1.14)
    stations = [Station(add_up, Pinned(state), empty), history.station]
    conveyor = Conveyor(SFREQ, stations, [state.source], [state.sums])
    conveyor.take_seconds(in_seconds)
    sums = np.concatenate([conveyor.push(part)[0] for part in np.split(values, cuts)])

    expected = [0]
    for value in values:
        expected.append(value + expected[-1] * (expected[-1] < 10))
    assert sums.tolist() == expected[1:] and calls == np.flatnonzero(sums >= 10).tolist()
    assert history.read_all().tolist() == expected[-57:]


@given(CUTS, st.integers(1, 4), st.booleans())
def test_pieces_cover_the_input_and_end_with_the_grid(cuts, factor, in_seconds):
    pieces, inputs = [], np.zeros(50 * factor)

    def note(piece, stop):
        pieces.append((piece.fed, piece.n_inputs, piece.first, piece.length, piece.ends_second, piece.is_last))
        assert inputs[: piece.n_inputs].tolist() == list(range(piece.fed, piece.fed + piece.n_inputs))

    conveyor = Conveyor(SFREQ, [alarm_station(Alarm(), note)], [inputs], factor=factor)
    conveyor.take_seconds(in_seconds)
    for part in np.split(np.arange(600.0), cuts):
        conveyor.push(part)

    fed, n_inputs, first, length, ends_second, is_last = np.array(pieces).T
    ends, longest = fed + n_inputs, STEP * factor * (10 if in_seconds else 1)
    assert fed.tolist() == [0, *ends[:-1]] and set(ends[is_last > 0]) == set(cuts) - {0}
    assert (fed // longest == (ends - 1) // longest).all() and n_inputs.min() > 0
    assert (first == -(-fed // factor)).all() and length.sum() == -(-600 // factor)
    assert ends[ends_second > 0].tolist() == list(range(50 * factor, 601, 50 * factor))


@given(st.integers(1, 99), st.booleans())
def test_a_blank_is_heeded_from_the_next_step_of_the_grid(when, in_seconds):
    seen = []
    noting = alarm_station(Alarm(), lambda piece, stop: seen.extend([piece.blanked] * stop))
    conveyor, parcel = Conveyor(SFREQ, [noting], [buffer(SFREQ)]), packed([np.zeros(120, np.float32)])
    conveyor.take_seconds(in_seconds)
    conveyor.run(parcel, 0, when)
    conveyor.progress.blanked = 7.0
    conveyor.run(parcel, when, 120)
    assert len(seen) == 120 and seen.index(7.0) == when + -when % STEP and set(seen[when + STEP :]) == {7.0}
