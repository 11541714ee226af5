"""How well each measure recovers a truth that is planted in simulated noise: python -m benchmarks.planted

The background's power falls as 1/f^2, at 12 µV RMS a channel; spindles are 50 µV from peak to peak.
"""

import mne
import numpy as np
import pandas as pd

from spindlecast import analysis, detect
from spindlecast.analysis import Signals
from spindlecast.inverse.anatomy.template import standard_positions

SFREQ, APART_S = 100.0, 6.0
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
EIGHT = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


def plant(n_channels, n_spindles, wave, seed=0, first=5.0):
    """wave: takes a spindle's number and the seconds about its centre, and gives each channel's µV."""
    rng, centres = np.random.default_rng(seed), first + APART_S * np.arange(n_spindles)
    n_samples = round((centres[-1] + 5) * SFREQ)
    spectrum = np.fft.rfft(rng.standard_normal((n_channels, n_samples))) / np.fft.rfftfreq(n_samples, 1 / SFREQ).clip(1)
    data = np.fft.irfft(spectrum, n_samples)
    data *= 12 / data.std()
    for number, centre in enumerate(centres):
        at = round(centre * SFREQ)
        data[:, at - 250 : at + 250] += wave(number, np.arange(-250, 250) / SFREQ)
    return data, centres


def bell(times, fwhm=0.8):
    return 25 * 0.5 ** ((2 * times / fwhm) ** 2)


def burst(times, hz=13.5, chirp=0.0):
    return bell(times) * np.cos(2 * np.pi * (hz * times + chirp / 2 * times**2))


def places(names):
    return 1e3 * np.array([standard_positions()[name] for name in names])


def as_raw(data):
    return mne.io.RawArray(data * 1e-6, mne.create_info(len(data), SFREQ, "eeg"))


def chirp_and_length(n=40):
    truth = np.linspace(-1.5, 1.0, n)
    data, centres = plant(1, n, lambda k, t: burst(t, chirp=truth[k]), first=40)
    found = analysis.global_spindles(Signals.from_array(data, SFREQ), centres)
    live = detect(as_raw(data), band="sigma", gate=False).events
    live = live.chirp.to_numpy()[np.abs(live.peak.to_numpy() - centres[:, None]).argmin(1)]
    return {
        "chirp, median error (Hz/s)": np.median(np.abs(found.chirp - truth)),
        "chirp, found over true": np.polyfit(truth, found.chirp, 1)[0],
        "live chirp, median error (Hz/s)": np.median(np.abs(live - truth)),
        "FWHM of 0.8 s, median error (s)": np.median(np.abs(found.fwhm - 0.8)),
    }


def synchronisation(n=30):
    """Eight phases are drawn together and let go, so that their order follows the paper's curve."""
    offsets, spreads = np.linspace(-1, 1, 8)[:, None], np.linspace(0.875 * np.pi, 0, 200)
    orders, figures = np.abs(np.exp(1j * offsets * spreads).mean(0)), {}
    for rise in (0.05, 0.11, 0.2):

        def wave(_, t, rise=rise):
            order = 0.25 + 0.75 / np.pi * (np.arctan((t + 0.55) / rise) - np.arctan((t - 0.55) / rise))
            return bell(t, 2.2) * np.cos(2 * np.pi * 13.5 * t + offsets * np.interp(order, orders, spreads))

        data, centres = plant(8, n, wave)
        found = analysis.global_spindles(Signals.from_array(data, SFREQ), centres)
        figures[f"synchronisation in {rise:g} s, median found (s)"] = found.sync_time.median()
    return figures | {"its duration of 1.1 s, median found (s)": found.sync_duration.median()}


def waves(n=40):
    figures, rng = {}, np.random.default_rng(0)
    origins = 0.85 * (places(["Fz", "C3", "Cz", "C4", "Pz"]) - (0, 15, 40))[rng.integers(5, size=n)] + (0, 15, 40)
    for names in (EIGHT, TEN_TWENTY):
        late = np.linalg.norm(origins[:, None] - places(names), axis=2) / 1e3 / 0.25
        late -= late.mean(1, keepdims=True)
        data, centres = plant(len(names), n, lambda k, t, late=late: bell(t - late[k, :, None]) * np.cos(85 * t))
        found = analysis.global_spindles(Signals.from_array(data, SFREQ), centres, places(names))
        errors = np.linalg.norm(found[["x", "y", "z"]] - origins, axis=1)
        figures[f"origin, {len(names)} electrodes, median error (mm)"] = np.median(errors)
        figures[f"speed of 0.25 m/s, {len(names)} electrodes, median error (m/s)"] = np.median(
            np.abs(found.speed - 0.25)
        )
        figures[f"with wave_p <= 0.05, {len(names)} electrodes"] = (found.wave_p <= 0.05).mean()
    return figures


def leading_region(n=40):
    late = np.array([0.1, 0.1, 0, 0.1, 0.1, 0.1])[:, None]
    found = detect(as_raw(plant(6, n, lambda _, t: burst(t - late), first=40)[0]), band="fast", gate=False)
    leaders = analysis.leading_regions(found.spindles, 2000)
    return {
        "a site 100 ms ahead, its rank": 1 + leaders.region.tolist().index("2"),
        "its q": leaders.set_index("region").q["2"],
        "events that name it as leader": (found.events.leader == "2").mean(),
    }


def nothing_leads(naps=150):
    """Eight regions start in a random order in each of 60 events."""
    rng, tables = np.random.default_rng(0), []
    for seed in range(naps):
        onsets = 5.0 * np.arange(60)[:, None] + rng.normal(0, 0.1, (60, 8))
        rows = pd.DataFrame({"onset": onsets.ravel(), "duration": 1.0, "site": list("abcdefgh") * 60, "region": None})
        tables.append(analysis.leading_regions(rows[rng.random(len(rows)) < 0.7], 500, seed))
    return {
        "nothing planted: p < 0.05": np.mean([(table.p < 0.05).mean() for table in tables]),
        "naps with any q < 0.05": np.mean([(table.q < 0.05).any() for table in tables]),
        "the paper's binomial p < 0.05": np.mean([(table.p_binomial < 0.05).mean() for table in tables]),
    }


def meg_first(n=60):
    """Every second spindle is in the MEG alone; the others reach the EEG 150 ms later."""
    meg, centres = plant(30, n, lambda _, t: burst(t))
    eeg, _ = plant(20, n, lambda k, t: burst(t - 0.15) * (k % 2), seed=1)
    found = analysis.meg_and_eeg(Signals.from_array(meg, SFREQ), Signals.from_array(eeg, SFREQ))
    kinds = found.spindles.kind.to_numpy()[np.abs(found.spindles.time.to_numpy() - centres[:, None]).argmin(1)]
    lead = analysis.meg_lead(found.course).lead
    return {
        "MEG's lead of 0.15 s, at 15 % (s)": lead[0],
        "at 40 % (s)": lead[1],
        "spindles of the right kind": np.mean(kinds == np.tile(["MEG only", "MEG+EEG"], n // 2)),
    }


def clusters(n=60):
    """Two thirds are posterior. Each spindle has its own size, and a centre that strays by 25 mm."""
    rng, points, front = np.random.default_rng(0), places(TEN_TWENTY), np.arange(n) % 3 == 0
    centres = np.where(front[:, None], *places(["Fz", "Pz"])) + rng.normal(0, 25 / np.sqrt(3), (n, 3))
    sizes = np.exp(-0.5 * (np.linalg.norm(centres[:, None] - points, axis=2) / 70) ** 2) * rng.uniform(0.4, 1.2, (n, 1))
    data, peaks = plant(19, n, lambda k, t: sizes[k, :, None] * burst(t))
    power = analysis.topographies(Signals.from_array(data, SFREQ), peaks, (11, 16))
    found = analysis.cluster_topographies(power, points[:, 1])
    return {
        "events in the right cluster": np.mean((found.cluster == "anterior") == front),
        "their silhouette over its null": found.silhouette.mean() / found.null_silhouette[0],
    }


def reliability(cohorts=200, subjects=19):
    rng, found = np.random.default_rng(0), []
    for seed in range(cohorts):
        values = rng.normal(11, 2, (subjects, 1)) + rng.normal(0, 1, (subjects, 2))
        found.append(
            analysis.icc(
                pd.DataFrame({"subject": np.repeat(np.arange(subjects), 2), "density": values.ravel()}), seed=seed
            )
        )
    table = pd.concat(found)
    return {
        f"ICC of 0.8 with {subjects} subjects, median found": table.icc.median(),
        "its median error": (table.icc - 0.8).abs().median(),
        "95 % intervals that hold it": ((table.low < 0.8) & (table.high > 0.8)).mean(),
    }


def nulls(n=200):
    """What each test finds where nothing is planted, and how often the intervals hold the truth."""
    data, centres = plant(8, n, lambda _, t: burst(t))
    found = analysis.global_spindles(Signals.from_array(data, SFREQ), centres, places(EIGHT))
    data += 12 * np.random.default_rng(0).standard_normal(data.shape[1])  # a reference that all channels share
    in_noise = analysis.global_spindles(Signals.from_array(data, SFREQ), centres + APART_S / 2)
    rng, points, beyond = np.random.default_rng(0), places(TEN_TWENTY), []
    for _ in range(n // 5):
        middles = places(["Cz"]) + rng.normal(0, 20, (60, 3))
        sizes = np.exp(-0.5 * (np.linalg.norm(middles[:, None] - points, axis=2) / 70) ** 2) + rng.normal(
            0, 0.03, (60, 19)
        )
        table = analysis.cluster_topographies(pd.DataFrame(sizes**2), points[:, 1])
        beyond.append(table.silhouette.mean() > table.null_silhouette[0])
    return {
        "simultaneous spindles with wave_p <= 0.05": (found.wave_p <= 0.05).mean(),
        "their farthest origin from the head's centre (mm)": np.linalg.norm(
            found[["x", "y", "z"]] - places(TEN_TWENTY).mean(0) * (0, 1, 0.6), axis=1
        ).max(),
        "stretches of noise with a synchronisation time": in_noise.sync_time.notna().mean(),
        "naps of one kind of spindle whose silhouette passes its null": np.mean(beyond),
    }


def no_meg_lead(naps=20):
    held = []
    for seed in range(naps):
        meg, eeg = (plant(8, 30, lambda _, t: 0.4 * burst(t), seed=2 * seed + k)[0] for k in (0, 1))
        course = analysis.meg_and_eeg(Signals.from_array(meg, SFREQ), Signals.from_array(eeg, SFREQ)).course
        held += list(analysis.meg_lead(course).eval("lead_low <= 0 <= lead_high"))
    return {"no lead of MEG: 95 % intervals that hold 0": np.mean(held)}


if __name__ == "__main__":
    mne.set_log_level("error")
    for measure in (
        chirp_and_length,
        synchronisation,
        waves,
        leading_region,
        nothing_leads,
        meg_first,
        clusters,
        reliability,
        lambda: reliability(subjects=3),
        nulls,
        no_meg_lead,
    ):
        for name, value in measure().items():
            print(f"{name}: {value:.3f}")
