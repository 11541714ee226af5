"""Brings implanted contacts from the space of their table into that of the cortex that names them."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.forward import subject_folder
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import coordinates_of

SURFACE_SPACES = ("", "other", "individual", "fsnative")  # which are taken for a subject's surface RAS


def fitting_table(tables: Sequence[Path], subject: str | None) -> Path:
    """Of a BIDS recording's tables, one for each space, that which suits the template or this subject best."""

    def rank(table: Path) -> tuple[bool, bool]:
        coordinates = coordinates_of(table)
        if subject in (None, template.SUBJECT):
            return coordinates.is_template, coordinates.system.lower() in ("mni305", "fsaverage")
        return coordinates.is_scanner, coordinates.is_template

    return max(tables, key=rank)


def on_cortex(positions: Array, recipe: Recipe, say: Say) -> Array:
    """(n_contacts, 3) in mm: from the table's space to the surface RAS of the template, or of the recipe's subject."""
    assert recipe.electrodes is not None
    table, coordinates = recipe.electrodes, coordinates_of(recipe.electrodes)
    system = coordinates.system
    if recipe.subject in (None, template.SUBJECT):
        if system and not coordinates.is_template:
            raise InputError(
                f"The contacts of {table.name} are in the space {system}, which is not a template's. Give a table in "
                "MNI space, or the sleeper's anatomy with: spindlecast prepare --subject NAME"
            )
        if system.lower() in ("talairach", "nihpd", "uncinfant"):
            say(f"The space {system} of {table.name} is taken for MNI's, from which it can differ by a centimetre.")
        return positions
    folder = subject_folder(recipe)
    if coordinates.is_template:
        with refusing(
            f"{table.name} is in the space {system}, and {folder} has no transform from there",
            "Give a table in the subject's own space, or leave --subject out",
        ):
            to_mni = mne.read_talxfm(folder.name, folder.parent)
        say(f"The contacts are carried from {system} to {recipe.subject} by its linear Talairach transform.")
        return mne.transforms.apply_trans(mne.transforms.invert_transform(to_mni), positions / 1e3) * 1e3
    if coordinates.is_scanner:
        return positions - _scanner_offset(folder, system, say)
    if system.lower() not in SURFACE_SPACES:
        raise InputError(f"The space {system} of {table.name} is no MR image's. Give a table in ACPC, ScanRAS or MNI.")
    return positions


def _scanner_offset(folder: Path, system: str, say: Say) -> Array:
    """Where the origin of FreeSurfer's surfaces lies in the image that it was given, in mm."""
    from nibabel import freesurfer

    images = [path for name in ("orig.mgz", "T1.mgz") if (path := folder / "mri" / name).is_file()]
    with refusing(f"The anatomy of {folder} cannot be read", "Give a subject that recon-all has finished"):
        if images:
            offset = freesurfer.load(images[0]).header["Pxyz_c"]
        else:
            offset = mne.read_surface(folder / "surf" / "lh.white", read_metadata=True)[2].get("cras")
    if offset is None:
        say(f"{folder.name} does not tell where its MR image lay, so {system} is taken for its surface RAS.")
        return np.zeros(3)
    say(f"The contacts are moved from {system} to the surfaces of {folder.name}, by {np.linalg.norm(offset):.0f} mm.")
    return np.asarray(offset, float)
