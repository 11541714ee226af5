"""The regions for a user's own inverse operator."""

import os
import re
from pathlib import Path

import numpy as np
from mne.minimum_norm import InverseOperator
from nibabel.freesurfer import read_annot

from spindlecast.errors import InputError
from spindlecast.inverse import template
from spindlecast.inverse.template import Parcellation

_NOT_CORTEX = re.compile(r"unknown|corpuscallosum|medial.?wall|\?\?\?", re.IGNORECASE)
FSAVERAGE_VERTICES = (10242, 40962, 163842)  # fsaverage5, fsaverage6 and fsaverage: each begins with the one before


def find_parcellation(inverse: InverseOperator, annotation: Path | None) -> tuple[Parcellation, str]:
    """The regions and their origin: the annotation, else the template's on fsaverage, else the subject's aparc."""
    hemis, subject = inverse["src"], str(inverse["src"][0].get("subject_his_id") or "")
    if annotation is None:
        on_template = all(hemi["np"] in FSAVERAGE_VERTICES and hemi["vertno"].max() < 10242 for hemi in hemis)
        if subject.startswith("fsaverage") and on_template:
            return template.parcellation(), "the template's regions"
        annotation = Path(os.environ.get("SUBJECTS_DIR", "subjects"), subject, "label", "lh.aparc.annot")
        if not annotation.is_file():
            raise InputError(
                f"The inverse operator of subject {subject!r} needs regions. "
                "Give that subject's FreeSurfer annotation, as in --annotation label/lh.aparc.annot."
            )
    if annotation.name[:3] not in ("lh.", "rh."):
        raise InputError(f"{annotation} names no hemisphere. Give lh.NAME.annot, with rh.NAME.annot beside it.")

    names: list[str] = []
    region_of = []
    for side, hemi in zip(("lh", "rh"), hemis, strict=True):
        path = annotation.with_name(side + annotation.name[2:])
        try:
            labels, _, own = read_annot(path)
        except Exception as error:
            cause = "does not exist" if not path.exists() else f"cannot be read ({error})"
            raise InputError(f"{path} {cause}. Give a FreeSurfer annotation of both hemispheres.") from error
        nested = len(labels) in FSAVERAGE_VERTICES and hemi["np"] in FSAVERAGE_VERTICES
        if len(labels) != hemi["np"] and not (nested and hemi["vertno"].max() < len(labels)):
            raise InputError(
                f"{path} has {len(labels)} vertices, and the inverse operator's surface has {hemi['np']}. "
                f"Give an annotation of subject {subject!r}."
            )
        own = [name.decode(errors="replace") for name in own]
        index = [-1 if _NOT_CORTEX.search(name) else len(names) + number for number, name in enumerate(own)]
        region_of.append(np.array([*index, -1])[labels])  # an unlabelled vertex is -1
        names += [f"{name}-{side}" for name in own]
    if not any((regions[hemi["vertno"]] >= 0).any() for regions, hemi in zip(region_of, hemis, strict=True)):
        raise InputError(
            f"No dipole of the inverse operator lies in a region of {annotation}. Give another annotation."
        )
    return Parcellation(tuple(names), (region_of[0], region_of[1])), f"the regions of {annotation.name[3:]}"
