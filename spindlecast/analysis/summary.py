"""One recording's spindles by stage, site and band: the table for a paper."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.counting import Counted
from spindlecast.analysis.tables import is_analysed
from spindlecast.base.block import Array
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import STAGES
from spindlecast.sensors.names import electrodes_among

ALL = "all"
MOST_NAMED = 8  # channels in the name of a montage
# Rayleigh's z = n R² passes this in one of twenty samples of phases that have no preference.
RAYLEIGH_Z, FEWEST_PHASES = 3.0, 5
# Each column's meaning and unit.
COLUMNS = {
    "stage": ("The sleep stage of the epoch in which a spindle peaks, or all for all analysed time.", None),
    "site": ("The channel or region. With all, the events are counted: each spindle once, at whichever sites.", None),
    "band": ("The class of the spindles, such as slow or fast.", None),
    "density": ("The count over the analysed minutes; n/a if there are none.", "1/min"),
    "unit": ("What the density counts. Densities with different units cannot be compared.", None),
    "minutes": ("The time of this stage in which the site was analysed.", "min"),
    "count": (
        "The number of spindles or events. Two bursts in a row may be one spindle at a site, and two events.",
        None,
    ),
    "duration": ("Their mean length.", "s"),
    "amplitude": ("Their mean size from peak to peak; for the site all, each at its strongest site.", None),
    "amplitude_unit": ("The unit of the amplitude; n/a, as the amplitude is, where units are mixed.", None),
    "frequency": ("Their mean frequency.", "Hz"),
    "coupled": ("The share that peaks in the up state of a large slow wave, from 0 to 1.", None),
    "slow_wave_phase": (
        "The circular mean of the slow waves' phase at their peaks, with 0 at the up state's peak; n/a unless "
        "Rayleigh's test finds a preference (p < 0.05).",
        "degrees",
    ),
    "scored_minutes": ("All time of this stage, analysed or not.", "min"),
    "electrode": ("The site's name in the 10-05 system, however the file spells it; or n/a.", None),
    "modality": ("The sensors that were searched: eeg, meg or both.", None),
    "montage": ("What was searched. A long list of channels is given as their number and a digest.", None),
    "reference": ("What the EEG was measured against; n/a for regions, which do not depend on it.", None),
    "staged_by": ("Where the stages are from: hypnogram, model or none; with +person if one corrected any.", None),
}
MEANS = ["duration", "amplitude", "frequency", "coupled"]


def summarise(counted: Counted, hypnogram: Hypnogram | None, stages: Sequence[str], staged_by: str) -> pd.DataFrame:
    """It has the `COLUMNS`. stages: those that get rows of their own, even if none of them was analysed."""
    run, tables = counted.run, []
    time, units = _Time(counted, hypnogram), dict(zip(run["sites"], run["site_units"], strict=True))
    stages = [*(stage for stage in STAGES if hypnogram and stage in stages), ALL]
    for modality, searched in run["modalities"].items():
        sites = list(searched["site_judged"])
        index = pd.MultiIndex.from_product([stages, [*sites, ALL], run["settings"]["band"]], names=list(COLUMNS)[:3])
        table = _measures(_rows(counted, modality, hypnogram)).reindex(index).reset_index()
        minutes = dict(time.analysed(modality, searched["site_judged"], stages))
        table["minutes"] = [minutes[key] for key in zip(table["stage"], table["site"], strict=True)]
        table["count"] = table["count"].fillna(0).astype(int)
        of_sites = {units[site] for site in sites}
        table["amplitude_unit"] = table["site"].map(units | {ALL: of_sites.pop() if len(of_sites) == 1 else None})
        kind = "region" if has_regions(run, modality) else "channel"
        over_all = f"events/min over {len(sites)} {kind}{'s' * (len(sites) > 1)}"
        montage, reference = setup_of(run, modality)
        tables.append(
            table.assign(
                density=table["count"] / table["minutes"].where(table["minutes"] > 0),
                unit=np.where(table["site"] == ALL, over_all, f"spindles/min at one {kind}"),
                amplitude=table["amplitude"].where(table["amplitude_unit"].notna()),
                scored_minutes=table["stage"].map({stage: time.scored(stage) for stage in stages}),
                electrode=table["site"].map({site: found.name for site, found in electrodes_among(sites).items()}),
                modality=modality,
                montage=montage,
                reference=reference,
                staged_by=staged_by,
            )
        )
    return pd.concat(tables, ignore_index=True)[list(COLUMNS)]


def has_regions(run: Mapping[str, Any], modality: str) -> bool:
    """Implanted contacts have a head that names them, but are searched as they are."""
    searched = run["modalities"][modality]
    return bool(run["head"]) and list(searched["site_judged"]) != list(searched["sensors"])


def setup_of(run: Mapping[str, Any], modality: str) -> tuple[str, str | None]:
    """The montage and the reference in words, which are equal for recordings that were searched alike."""
    searched = run["modalities"][modality]
    sensors, sites = _spelt_alike(searched["sensors"]), _spelt_alike(list(searched["site_judged"]))
    digest = hashlib.sha256(repr((sensors, sites)).encode()).hexdigest()[:6]
    if has_regions(run, modality):
        return f"{len(sites)} regions from {len(sensors)} sensors ({digest})", None
    montage = ", ".join(sensors) if len(sensors) <= MOST_NAMED else f"{len(sensors)} channels ({digest})"
    reference = run.get("reference") or {}
    words = reference.get("words", "used as it was stored") + ", inverted" * bool(reference.get("inverted"))
    return montage, None if modality == "meg" else words


def _spelt_alike(channels: Sequence[str]) -> list[str]:
    """Sorted, and with "EEG c3:m2" as "C3-M2"."""
    known = {
        name: "-".join(filter(None, (found.name, found.reference.upper())))
        for name, found in electrodes_among(channels).items()
    }
    return sorted(known.get(name, name) for name in channels)


def preferred_phase(sums: Any, counts: Any) -> Any:
    """From sums of so many unit vectors, the circular mean in degrees; NaN unless they prefer one."""
    is_preferred = (counts >= FEWEST_PHASES) & (np.abs(sums) ** 2 > RAYLEIGH_Z * counts)
    return np.where(is_preferred, np.angle(sums, deg=True).round(), np.nan)


def _rows(counted: Counted, modality: str, hypnogram: Hypnogram | None) -> pd.DataFrame:
    """Each spindle and each event: once under its stage, and once under all."""
    spindles, events = (rows[rows["modality"] == modality] for rows in (counted.spindles, counted.events))
    events = events.assign(site=ALL, duration=events["end"] - events["start"])
    numbers = [*MEANS, "peak", "slow_wave_phase"]
    rows = pd.concat([part[["site", "band"]].join(part[numbers].astype(float)) for part in (spindles, events)])
    staged = [rows.assign(stage=hypnogram.stage_at(rows["peak"].to_numpy()))] if hypnogram else []
    return pd.concat([rows.assign(stage=ALL), *staged], ignore_index=True)


def _measures(rows: pd.DataFrame) -> pd.DataFrame:
    turns = np.radians(rows["slow_wave_phase"])
    groups = rows.assign(cos=np.cos(turns), sin=np.sin(turns)).groupby(["stage", "site", "band"])
    sums = (groups["cos"].sum() + 1j * groups["sin"].sum()).to_numpy()
    phases = preferred_phase(sums, groups["cos"].count().to_numpy())
    return groups[MEANS].mean().assign(count=groups.size(), slow_wave_phase=phases)


class _Time:
    """The run, cut wherever its state or the stage changes."""

    def __init__(self, counted: Counted, hypnogram: Hypnogram | None) -> None:
        states, end = counted.states, counted.run["time"]["total"]
        end = max([end, *counted.events["detected_at"], *states["time"]])  # after a kill, run.json is older
        self._was_killed = end > counted.run["time"]["total"] + 1e-3
        edges = np.unique(np.r_[0, end, states["time"], hypnogram.edges if hypnogram else []].clip(0, end))
        self._states, self._middles, self._minutes = states, (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 60
        self._stages = hypnogram.stage_at(self._middles) if hypnogram else np.full(len(self._middles), ALL)
        self._state = np.searchsorted(states["time"].to_numpy(), self._middles, "right")

    def scored(self, stage: str) -> float:
        return float(self._minutes[self._in(stage)].sum())

    def analysed(
        self, modality: str, judged: Mapping[str, float], stages: Sequence[str]
    ) -> Iterator[tuple[tuple[str, str], float]]:
        """The minutes of each stage and site. The run has counted each site's total, and the states tell when."""
        of_any = self._minutes * is_analysed(self._states, self._middles, modality)
        bad = [cell if isinstance(cell, tuple) else str(cell).split(",") for cell in self._states["bad_channels"]]
        ever_bad, in_stages = {name for names in bad for name in names}, {stage: self._in(stage) for stage in stages}
        longest = max(judged.values())
        whole = of_any.sum() if self._was_killed or not longest else longest / 60
        for site, seconds in [*judged.items(), (ALL, longest)]:
            minutes = of_any
            if site in ever_bad:
                minutes = of_any * np.array([False, *(site not in names for names in bad)])[self._state]
            total = whole * (seconds / longest if longest else 1.0)
            for stage, is_in in in_stages.items():
                yield (stage, site), float(total * minutes[is_in].sum() / (minutes.sum() or np.inf))

    def _in(self, stage: str) -> Array:
        return np.full(len(self._stages), True) if stage == ALL else self._stages == stage
