"""The brains that naps are simulated on."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy import sparse

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.inverse.anatomy import forward, template
from spindlecast.inverse.anatomy.coregistration import Coregistration
from spindlecast.inverse.anatomy.model import SourceModel
from spindlecast.inverse.anatomy.placement import placed_info
from spindlecast.inverse.anatomy.regions import Cortex, find_regions
from spindlecast.inverse.building import region_fields
from spindlecast.inverse.cache import cached_arrays, digest
from spindlecast.inverse.patches import brain_size
from spindlecast.inverse.prepared import Prepared
from spindlecast.inverse.quiet import quiet_mne
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say
from spindlecast.simulation.anatomies import PIAL, Anatomy

EXTRA_ELECTRODES = ["FT9", "FT10", "TP9", "TP10", "PO9", "PO10"]  # with MEG, 70 electrodes as in Mylonas et al.
HELMET_TO_HEAD_M = (0.0, 0.015, 0.05)
REGION_PATCH_MM, DIPOLE_PATCH_MM = 15.0, 10.0
FRONT_OVER_BACK = 2.5  # the background's amplitude

# In another head the sensors are not quite where the recording says.
ELECTRODES_MOVED_M, HELMET_MOVED_M = 0.003, (0.001, -0.001, 0.0015)


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """gain: (n_channels, n_sources). positions: in mm. names: each source's region.

    background: (n_channels, n), fields that are active independently all the time. background_y: where each lies.
    paths: for dipoles, the length of each edge of the cortex; None where the sources are whole regions.
    """

    info: mne.Info
    gain: Array
    positions: Array
    names: tuple[str, ...]
    background: Array
    background_y: Array
    paths: sparse.csr_array | None = None

    @property
    def size(self) -> float:
        """About 1 for a human brain, and less than 0.1 for a mouse's."""
        return brain_size(self.positions)

    @property
    def middle(self) -> float:
        """The x between the hemispheres."""
        return float(self.positions[:, 0].min() + self.positions[:, 0].max()) / 2

    @property
    def patch_radius(self) -> float:
        return DIPOLE_PATCH_MM if self.paths is not None else REGION_PATCH_MM * min(self.size, 1)

    def frontal(self) -> "SourceSpace":
        """With a background that grows from the back of the brain to the front."""
        forwardness = (self.background_y - self.background_y.min()) / (np.ptp(self.background_y) or 1)
        return replace(self, background=self.background * FRONT_OVER_BACK**forwardness)

    def patch(self, centre: int) -> Array:
        """The sources of a focal spindle."""
        if self.paths is not None:
            return np.isfinite(sparse.csgraph.dijkstra(self.paths, indices=centre, limit=self.patch_radius))
        near = np.linalg.norm(self.positions - self.positions[centre], axis=1) <= self.patch_radius
        return near & [name.endswith(self.names[centre][-2:]) for name in self.names]


def sensor_info(modality: str, sfreq: float, names: list[str] | None = None) -> mne.Info:
    """A cap of 64 or of the named electrodes, a Neuromag helmet, or the helmet with 70 or the named electrodes."""
    names = names or mne.channels.make_standard_montage("biosemi64").ch_names + EXTRA_ELECTRODES * (modality == "both")
    electrodes = {name: standard for name, standard in template.standard_positions().items() if name in names}
    electrodes = {} if modality == "meg" else electrodes
    helmet = mne.channels.read_meg_canonical_info("neuromag")
    meg, meg_types = ([], []) if modality == "eeg" else (helmet["ch_names"], helmet.get_channel_types())
    info = mne.create_info([*meg, *electrodes], sfreq, [*meg_types, *["eeg"] * len(electrodes)])
    for channel, coil in zip(info["chs"][: len(meg)], helmet["chs"], strict=False):
        channel.update(loc=coil["loc"].copy(), coil_type=coil["coil_type"])
    if meg:
        info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*HELMET_TO_HEAD_M))
    with quiet_mne():
        if electrodes:
            info.set_montage(mne.channels.make_dig_montage(electrodes, coord_frame="head"))
        return placed_info(info, electrodes, meg)


def template_sources(info: mne.Info, progress: Say) -> SourceSpace:
    """The template's regions, through the very model that its head inverts."""
    fit = Coregistration(template.head_to_mri())

    def build() -> dict[str, Array]:
        with quiet_mne():
            model = forward.template_model(info, fit, Recipe(), progress)
            return {"gain": region_fields(model, info["ch_names"]), "positions": model.centres()}

    kept = cached_arrays(f"{forward.geometry_digest(info, fit)}-gain", build)
    gain, positions = kept["gain"], kept["positions"]
    return SourceSpace(info, gain, positions, tuple(template.anatomy()["regions"].tolist()), gain, positions[:, 1])


def other_head_sources(info: mne.Info, progress: Say, anatomy: Anatomy = PIAL) -> SourceSpace:
    """Single dipoles, in a head that differs from the template as a real one would."""
    fit = Coregistration(template.head_to_mri())

    def build() -> dict[str, Array]:
        true, rng = info.copy(), np.random.default_rng(0)
        for pick in mne.pick_types(true, eeg=True):
            place = true["chs"][pick]["loc"][:3]
            along = np.cross(place - (0, 0, 0.04), rng.standard_normal(3))
            place += ELECTRODES_MOVED_M * along / np.linalg.norm(along)
        if true["dev_head_t"] is not None:
            true["dev_head_t"]["trans"][:3, 3] += HELMET_MOVED_M
        with quiet_mne():
            progress("Simulation: another skull")
            bem = template.bem(conductivity=anatomy.conductivity)
            solved = forward.solve_forward(true, fit.trans, template.source_space(anatomy.surface()), bem, progress)
            model = SourceModel(solved, find_regions(Cortex.of(solved["src"], None), None), "")
            fixed = mne.convert_forward_solution(solved, surf_ori=True, force_fixed=True)["sol"]
        inside, rows = model.regions.of >= 0, [fixed["row_names"].index(name) for name in info["ch_names"]]
        edges = np.array(model.neighbours()[inside][:, inside].nonzero())
        arrays = {"gain": fixed["data"][rows][:, inside], "positions": model.positions[inside], "edges": edges}
        return arrays | {"regions": model.regions.of[inside]}

    kept = cached_arrays(f"{digest(forward.geometry_digest(info, fit), anatomy)}-other", build)
    gain, positions, edges, regions = kept["gain"].astype(float), kept["positions"], kept["edges"], kept["regions"]
    paths = sparse.csr_array(
        (np.linalg.norm(np.subtract(*positions[edges]), axis=1), tuple(edges)), (len(regions),) * 2
    )
    # Half of the background's power is shared within each region, and half is each dipole's own.
    shared = gain @ sparse.csr_array((np.ones(len(regions)), (np.arange(len(regions)), regions)))
    sizes = np.linalg.norm(gain, axis=1, keepdims=True)
    background = np.hstack([shared, gain * np.linalg.norm(shared / sizes) / np.linalg.norm(gain / sizes)])
    background_y = np.r_[np.bincount(regions, positions[:, 1]) / np.bincount(regions).clip(1), positions[:, 1]]
    names = tuple(template.anatomy()["regions"][regions].tolist())
    return SourceSpace(info, gain, positions, names, background, background_y, paths)


def head_sources(prepared: Prepared, sfreq: float) -> SourceSpace:
    """The regions of a prepared head, seen by its own sensors."""
    head, record = next(iter(prepared.heads.values())), prepared.record
    if head.matrix is None:
        raise InputError("A head of contacts has no forward model to simulate through. Give another --head.")
    info = mne.create_info(record["channels"], sfreq, record["types"])
    for pick in mne.pick_types(info, meg=True):
        info["chs"][pick]["coil_type"] += record["compensation"] << 16
    gain = prepared.fields.astype(float)
    return SourceSpace(info, gain, head.positions, head.regions, gain, head.positions[:, 1])
