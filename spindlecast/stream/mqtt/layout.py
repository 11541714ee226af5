"""The `layout` message: what is searched, and what a monitor needs to draw it."""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.catalogue import DETECTORS
from spindlecast.base.errors import InputError, listed
from spindlecast.engine.pipeline import Pipeline, channels_of
from spindlecast.engine.scoring_traces import Derived, scoring_montage
from spindlecast.inverse.places import flattened
from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.units import working_unit
from spindlecast.stimulation.early_detector import thresholds
from spindlecast.stimulation.targets import matching
from spindlecast.stream.mqtt import wire
from spindlecast.stream.run import Run

MOST_TRACES, USUAL_TRACES = 32, 8
FAVOURITES = ("Cz", "Fz", "Pz", "C3", "C4", "F3", "F4", "Oz", "P3", "P4", "O1", "O2")


def choose_traces(pipeline: Pipeline, wanted: Sequence[str]) -> list[str]:
    """Those named; or else up to three targets, and the usual electrodes or a spread of the sensors."""
    names = list(dict.fromkeys([*pipeline.ch_names, *pipeline.sites]))
    if wanted:
        chosen = [
            names[index] for pattern in wanted for index in np.flatnonzero(matching([pattern], names, names, "trace"))
        ]
        if len(set(chosen)) > MOST_TRACES:
            raise InputError(f"--traces names {listed(chosen, 4)}, and the most is {MOST_TRACES}. Name fewer.")
        return list(dict.fromkeys(chosen))
    places = {electrode.name: name for name, electrode in reversed(electrodes_among(pipeline.ch_names).items())}
    spread = pipeline.ch_names[:: max(len(pipeline.ch_names) // USUAL_TRACES, 1)]
    sensors = [*(places[place] for place in FAVOURITES if place in places), *spread]
    targets = list(pipeline.targets[:3]) if pipeline.protocol and pipeline.protocol.all_targets else []
    return [
        *list(dict.fromkeys(name for name in sensors if name not in targets))[: USUAL_TRACES - len(targets)],
        *targets,
    ]


def scoring_traces(pipeline: Pipeline) -> list[Derived]:
    return scoring_montage(pipeline.info, channels_of(pipeline).reference, pipeline.ch_names)


def layout_of(run: Run, traces: Sequence[str], scoring: Sequence[Derived]) -> wire.Layout:
    pipeline, info = run.pipeline, channels_of(run.pipeline).info
    units = {
        name: working_unit(kind).name for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
    }
    units |= dict(zip(pipeline.sites, pipeline.units, strict=True))
    locator = pipeline.heads[0].locator if pipeline.heads else None
    by_evidence = DETECTORS[pipeline.settings.detector].load().weighs_evidence
    return wire.Layout(
        sites=pipeline.sites,
        positions=run.positions(),
        head=run.head,
        channels=pipeline.ch_names,
        bands={band.name: (band.low, band.high) for band in run.pipeline.settings.bands},
        modalities=tuple(pipeline.modalities),
        units=pipeline.units,
        traces={name: units[name] for name in traces},
        targets=tuple(pipeline.targets) if run.settings.protocol.all_targets else (),
        threshold=round(thresholds(run.settings.protocol.sensitivity, by_evidence).power, 2),
        scalp=None if pipeline.heads else [flattened(info, name) for name in pipeline.sites],
        dipoles=wire.pack(locator.positions, "<f4") if locator else None,
        dipole_sites=wire.pack(locator.regions, "<u2") if locator else None,
        live=run.clock is not None,
        scoring=tuple(wire.ScoringTrace(trace.name, trace.kind, trace.unit, trace.is_spare) for trace in scoring),
        blind=run.settings.protocol.blind,
    )
