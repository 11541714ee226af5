"""Replay and single blocks, against the bare matrix product, YASA and MNE."""

import contextlib
import gc
import io
import tempfile
import time
from itertools import count
from pathlib import Path

import mne
import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.speed.common import BLOCK, NAP_S, SFREQ, head, nap, tell, timed
from spindlecast import Head, Pipeline, Protocol, Settings, Unlocated
from spindlecast.config.options import Options
from spindlecast.inverse.anatomy.coregistration import Coregistration
from spindlecast.inverse.anatomy.forward import template_model
from spindlecast.inverse.anatomy.template import head_to_mri
from spindlecast.inverse.recipe import Recipe
from spindlecast.runner.replay import run_replay

BANDS, REPEATS = ((9, 12), (12, 15)), 4


@threadpool_limits.wrap(1)
def bare(n_samples):
    """The float32 product on so many samples at 200 Hz, on one core, in the quicker of both layouts."""
    matrix, x = np.ascontiguousarray(head().matrix), np.ones((len(head().ch_names), n_samples), np.float32)
    turned, xt = matrix.T.copy(), x.T.copy()
    return min(timed(lambda: matrix @ x, 1000), timed(lambda: xt @ turned, 1000))


def replay():
    import yasa

    regions = signal.decimate(head().matrix @ nap().get_data(head().ch_names, tmax=120), 3)
    regions *= 20 / regions.std()  # YASA wants microvolts
    yasa.spindles_detect(regions[:2], 200, verbose="critical")

    def with_yasa():
        return timed(
            lambda: [yasa.spindles_detect(regions, 200, freq_sp=band, verbose="critical") for band in BANDS], 1
        )

    with tempfile.TemporaryDirectory() as folder:
        path, numbers = Path(folder, "nap_raw.fif"), count()
        mne.concatenate_raws([nap().copy() for _ in range(REPEATS)]).set_annotations(None).save(path)

        def command(duration):
            """Wall and processor seconds of the whole command."""
            began = np.array([time.perf_counter(), time.process_time()])
            with contextlib.redirect_stdout(io.StringIO()):
                run_replay(path, Options(out=Path(folder, str(next(numbers))), duration=duration))
            return np.array([time.perf_counter(), time.process_time()]) - began

        command(60)
        turns = [(*(command(None) - command(0.1)) / (REPEATS * NAP_S), bare(200), with_yasa()) for _ in range(5)]
    wall, processor, limit, peer = np.median(turns, 0)
    tell("spindlecast replay, from the file to the run folder", 1 / wall, "x real time")
    tell("YASA on 448 signals in memory, two bands", 120 / peer, "x real time")
    tell("the bare product", 1 / limit, "x real time")
    tell("replay's speed over YASA's", peer / 120 / wall, "x", least=15)
    tell("replay's time over the bare product's", wall / limit, "x", most=5)
    tell("the same in processor time, of all threads", processor / limit, "x")


@threadpool_limits.wrap(1)
def block():
    pipeline = Pipeline(nap().info, head=head(), protocol=Protocol(arm=True, phase=0))
    pipeline.compile()
    data, seconds = np.asfortranarray(nap().get_data()), []
    gc.freeze()  # as a run does; what is made from here on is collected as usual
    for start in range(0, data.shape[1], BLOCK):
        samples = data[:, start : start + BLOCK].copy(order="F")
        began = time.perf_counter()
        rows = pipeline.push_promptly(samples)
        prompt = time.perf_counter()
        [row.locate() for row in rows if isinstance(row, Unlocated)]
        if pipeline.state.state == "detecting":
            seconds.append((prompt - began, time.perf_counter() - began))
    gc.unfreeze()
    (median, _), (prompt, located) = np.percentile(seconds, [50, 99.9], 0)
    limit, obvious = bare(BLOCK // 3), obvious_way(data)
    tell("a block of 10 ms, median", 1e6 * median, "µs")
    tell("its bare product", 1e6 * limit, "µs")
    tell("the same samples within long blocks, without the cost of calls", 1e6 * bulk(data), "µs")
    tell("the obvious way, with MNE and scipy", 1e3 * obvious, "ms")
    tell("a block's time over its bare product's", median / limit, "x", most=6)
    tell("the obvious way's time over a block's", obvious / median, "x", least=50)
    tell("99.9th percentile, with events located in their block", 1e3 * located, "ms")
    tell("99.9th percentile until triggers can go out", 1e3 * prompt, "ms")


def bulk(data):
    pipeline = Pipeline(nap().info, head=head(), protocol=Protocol())
    return timed(lambda: pipeline.push_promptly(data), 1) * BLOCK / data.shape[1]


def obvious_way(data):
    """The inverse on a prepared operator, each label's mean, and filters that keep their state."""
    info = mne.io.RawArray(data[:, :1], nap().info).set_eeg_reference(projection=True).info
    model = template_model(info, Coregistration(head_to_mri()), Recipe(), print)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, model.operator, mne.make_ad_hoc_cov(info), fixed=True, depth=None
    )
    inverse, spaces = mne.minimum_norm.prepare_inverse_operator(inverse, 1, 0.1, "dSPM"), inverse["src"]
    vertices, n_left = np.concatenate([space["vertno"] for space in spaces]), spaces[0]["nuse"]
    labels = [
        mne.Label(np.sort(vertices[dipoles]), hemi="lh" if dipoles[0] < n_left else "rh")
        for dipoles in model.members().values()
    ]
    low, bands = (
        signal.butter(6, 35, fs=SFREQ, output="sos"),
        [signal.butter(4, edges, "bandpass", fs=200, output="sos") for edges in BANDS],
    )
    states, starts = [np.zeros((3, len(data), 2)), *np.zeros((2, 4, len(labels), 2))], count(0, BLOCK)

    def one():
        samples, states[0] = signal.sosfilt(low, data[:, next(starts) :][:, :BLOCK], zi=states[0])
        raw = mne.io.RawArray(samples[:, ::3], info)
        estimate = mne.minimum_norm.apply_inverse_raw(raw, inverse, 0.1, "dSPM", prepared=True)
        regions = mne.extract_label_time_course(estimate, labels, spaces, "mean_flip")
        for number, band in enumerate(bands, 1):
            _, states[number] = signal.sosfilt(band, regions, zi=states[number])

    return timed(one, 15)


def growth():
    """On noise through random heads. The matrix grows with channels times regions, so each is raised alone."""

    def cost(n_channels, n_regions, seconds):
        rng, info = np.random.default_rng(0), mne.create_info(n_channels, SFREQ, "eeg")
        matrix, names = (
            rng.normal(0, 1e5, (n_regions, n_channels)).astype(np.float32),
            tuple(map(str, range(n_regions))),
        )
        random_head = Head(matrix, tuple(info["ch_names"]), names, np.zeros((n_regions, 3)), "random")
        pipeline, data = (
            Pipeline(info, Settings(gate=False), head=random_head),
            rng.normal(0, 1e-5, (5 * SFREQ, n_channels)).T,
        )
        pipeline.compile()
        return timed(lambda: [pipeline.push(data) for _ in range(seconds // 5)], 1)

    plain = np.median([cost(376, 448, 100) for _ in range(3)])
    for words, size in {"channels": (3760, 448, 100), "regions": (376, 4480, 100), "length": (376, 448, 1000)}.items():
        tell(f"time at ten times the {words}, with a fifth of slack", cost(*size) / plain, "x", most=12)
