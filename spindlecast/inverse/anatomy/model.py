"""The dipoles of an anatomy, whatever it came from."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.anatomy.regions import Regions
from spindlecast.inverse.patches import right_half


@dataclass(frozen=True, eq=False)
class SourceModel:
    """operator: an `mne.Forward` or an inverse operator, for its source space and transform.

    scale: its lengths over those that are reported, which are the unscaled template's or the real mouse's.
    scalp: vertices in mm as reported, for the picture.
    """

    operator: mne.Forward
    regions: Regions
    origin: str
    scale: float = 1.0
    scalp: Array | None = None

    def to_mri(self, points: Array) -> Array:
        """From metres in head coordinates to mm as reported."""
        transform = mne.transforms.invert_transform(self.operator["mri_head_t"])
        return mne.transforms.apply_trans(transform, points) * 1e3 / self.scale

    @property
    def positions(self) -> Array:
        sources = self.operator["src"]
        points = np.concatenate([part["rr"][part["vertno"]] for part in sources])
        return self.to_mri(points) if sources[0]["coord_frame"] == FIFF.FIFFV_COORD_HEAD else points * 1e3 / self.scale

    @property
    def is_right(self) -> Array:
        """Each dipole's hemisphere."""
        counts = [len(part["vertno"]) for part in self.operator["src"]]
        return np.repeat([False, True], counts) if len(counts) == 2 else right_half(self.positions)

    def members(self) -> dict[str, Array]:
        """The dipoles of each region that has any."""
        of = self.regions.of
        return {self.regions.names[region]: np.flatnonzero(of == region) for region in np.unique(of[of >= 0])}

    def centres(self) -> Array:
        """Each region's dipole nearest to its centre. The centre itself may lie outside a folded cortex."""
        positions = self.positions
        groups = [positions[dipoles] for dipoles in self.members().values()]
        return np.array([points[np.linalg.norm(points - points.mean(0), axis=1).argmin()] for points in groups])

    def neighbours(self) -> sparse.csr_array:
        """Which dipoles touch: along the mesh of a surface, and else each one's six nearest."""
        blocks = []
        for part in (part for part in self.operator["src"] if len(part["vertno"])):
            used = part["vertno"]
            if part["type"] == "surf" and part["use_tris"] is not None and part["use_tris"].size:
                pairs, size = part["use_tris"][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T, part["np"]
            else:
                nearest = KDTree(part["rr"][used]).query(part["rr"][used], 7)[1][:, 1:].clip(max=len(used) - 1)
                pairs, size = np.array([np.repeat(used, 6), used[nearest].ravel()]), part["np"]
            links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (size, size))
            blocks.append(((links + links.T) > 0)[used][:, used])
        return sparse.csr_array(sparse.block_diag(blocks), dtype=float)
