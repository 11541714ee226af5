"""Spindles, events and triggers in real sleep, in real wake, and in noise like that sleep."""

import mne
import numpy as np
import pandas as pd

from benchmarks.sleep.recordings import as_sleep, nap, noise, volunteers
from spindlecast import analysis
from spindlecast.simulation.brains import other_head_sources

DETECTORS = ("unified", "rhythm")
AT_SENSORS = {"head": "none", "reference": "none"}  # they are stored against their average, as the paper has them
MONTAGES = {"Cz": AT_SENSORS | {"channels": "Cz"}, "30 electrodes": AT_SENSORS, "448 regions": {}}
PLANTED_SIZE = 7.0  # amplitude at the strongest electrode, over the electrodes' RMS within 1.5 Hz of the frequency


def listed_twice(spindles):
    """How many spindles peak within the one before them at their site."""
    ordered = spindles.sort_values("onset")
    earlier_end = (ordered.onset + ordered.duration).groupby(ordered.site).shift()
    return int((ordered.peak < earlier_end).sum())


def by_sleeper(data):
    """Events in N2 and N3, and the spindles at the electrodes."""
    rows = {}
    for sleeper in volunteers(data):
        raw = nap(data, sleeper, ("N2", "N3")).raw
        regions, sensors = as_sleep(raw), as_sleep(raw, **AT_SENSORS)
        events, minutes = regions.events, regions.seconds["detecting"] / 60
        rows[sleeper] = {
            "minutes": minutes,
            **{f"{band} a minute": (events.band == band).sum() / minutes for band in ("slow", "fast")},
            **{f"{band} Hz": events.frequency[events.band == band].median() for band in ("slow", "fast")},
            "lasts s": (events.end - events.start).median(),
            "Cz a minute": (sensors.spindles.site == "Cz").sum() / minutes,
            "twice": listed_twice(sensors.spindles) / len(sensors.spindles),
        }
    table = pd.DataFrame(rows).T
    return pd.concat([table, table.describe().loc[["min", "50%", "max"]]])


def sources_against_sensors(data):
    """The comparison of Mylonas et al. 2022, pooled over sleepers."""
    cases = {"mylonas-offline": {"detector": "mylonas-offline", "band": "fast", "protocol": None}}
    cases |= {"mylonas": {"detector": "mylonas", "band": "fast"}, "unified": {}}
    rows = {}
    for name, options in cases.items():
        counts, minutes = 0, 0.0
        for sleeper in volunteers(data):
            raw = nap(data, sleeper, ("N2", "N3")).raw
            sources, sensors = (as_sleep(raw, **sites, **options) for sites in ({}, AT_SENSORS))
            counts += analysis.agreement(sources.events, sensors.events).loc[0, ["events", "reference", "shared"]]
            minutes += sources.seconds["detecting"] / 60
        rows[name] = {
            "sources a minute": counts.events / minutes,
            "sensors a minute": counts.reference / minutes,
            "F1": 2 * counts.shared / (counts.events + counts.reference),
        }
    return pd.DataFrame(rows).T


def noise_rates(data, **options):
    found = [as_sleep(noise(data, sleeper), **options) for sleeper in volunteers(data)]
    minutes = sum(run.seconds["detecting"] for run in found) / 60
    return {kind: sum(len(getattr(run, kind)) for run in found) / minutes for kind in ("events", "triggers")}


def in_noise(data):
    """Events and triggers a minute."""
    cases = [(detector, montage) for detector in DETECTORS for montage in MONTAGES]
    return pd.DataFrame({case: noise_rates(data, detector=case[0], **MONTAGES[case[1]]) for case in cases}).T


def in_alpha(data):
    """Events a minute in wake that follows sleep and is searched as if it were N2: what the sleep gate is for."""
    rows = {}
    for detector in DETECTORS:
        for montage, options in MONTAGES.items():
            count = minutes = 0
            for sleeper in volunteers(data):
                recording = nap(data, sleeper, ("N2", "N3", "W"))
                peaks = as_sleep(recording.raw, detector=detector, **options).events.peak.to_numpy()
                count += np.sum(recording.stages.stage_at(peaks) == "W")
                minutes += nap(data, sleeper, ("W",)).raw.duration / 60
            rows[detector, montage] = count / minutes
    return pd.Series(rows)


def plant(raw, sources, rng, seeds=(), size=PLANTED_SIZE):
    """Add a simulated spindle every 6 s, about these sources or random ones. Give the signal, and the truth."""
    values, sfreq, truth = raw.get_data(), raw.info["sfreq"], []
    power, hz = np.mean(np.abs(np.fft.rfft(values)) ** 2, 0), np.fft.rfftfreq(raw.n_times, 1 / sfreq)
    for start in np.arange(36, raw.duration - 4, 6):
        frequency, length = rng.uniform(10.5, 14.5), rng.uniform(0.9, 1.5)
        field = sources.gain[:, sources.patch(seeds[len(truth)] if seeds else rng.integers(len(sources.names)))].sum(1)
        field = field - field.mean()
        amplitude = size * np.sqrt(2 * power[np.abs(hz - frequency) < 1.5].sum()) / raw.n_times
        times = np.arange(0, length, 1 / sfreq)
        wave = amplitude * np.sin(np.pi * times / length) * np.cos(2 * np.pi * frequency * times)
        first = round(start * sfreq)
        values[:, first : first + len(times)] += np.outer(field / np.abs(field).max(), wave)
        truth.append((start, start + length, frequency))
    return mne.io.RawArray(values, raw.info), truth


def planted(data):
    """Simulated spindles on the noise, through 448 regions. Times and errors are medians."""
    names = nap(data, volunteers(data)[0], ("N2",)).raw.ch_names
    info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
    sources, rows = other_head_sources(info, print), []
    for number, sleeper in enumerate(volunteers(data)):
        raw, truth = plant(noise(data, sleeper, 2), sources, np.random.default_rng(number))
        for detector in DETECTORS:
            found = as_sleep(raw, detector=detector)
            for start, end, frequency in truth:
                events = found.events[found.events.peak.between(start, end)]
                delay = found.triggers.time[found.triggers.time.between(start, end)].min() - start
                row = {"detector": detector, "events": len(events) or np.nan, "trigger delay s": delay}
                if len(events):
                    event = events.loc[events.strength.idxmax()]
                    row |= {"start error s": abs(event.start - start), "end error s": abs(event.end - end)}
                    row |= {"Hz error": abs(event.frequency - frequency), "after the end s": event.detected_at - end}
                rows.append(row)
    groups = pd.DataFrame(rows).groupby("detector")
    shares = groups.count().div(groups.size(), axis=0)
    return groups.median().assign(
        **{"events": groups.events.mean(), "recall": shares.events, "trigger recall": shares["trigger delay s"]}
    )


def weak(data):
    """The share of such spindles that is found at 0.4 of their size, and the false events a minute in the noise."""
    info = mne.create_info(nap(data, volunteers(data)[0], ("N2",)).raw.ch_names, 250.0, "eeg")
    sources, rows = other_head_sources(info.set_montage("fsaverage_1005"), print), {}
    for filters in ("learnt", "fixed"):
        found = []
        for number, sleeper in enumerate(volunteers(data)):
            raw, truth = plant(noise(data, sleeper), sources, np.random.default_rng(number), size=0.4 * PLANTED_SIZE)
            peaks = as_sleep(raw, spatial_filters=filters).events.peak
            found += [peaks.between(start, end).any() for start, end, _ in truth]
        rows[filters] = {"recall": np.mean(found), **noise_rates(data, spatial_filters=filters)}
    return pd.DataFrame(rows).T
