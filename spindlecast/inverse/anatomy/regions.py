"""Regions for a cortex: ours, a FreeSurfer annotation, or MNE labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.messages import gyrus_of
from spindlecast.inverse.anatomy import template

OURS, GYRI = "448", "aparc"
SIDES = ("lh", "rh")
FSAVERAGE_VERTICES = (10242, 40962, 163842)  # fsaverage5, fsaverage6 and fsaverage: each begins with the one before
_NOT_CORTEX = re.compile(r"unknown|corpuscallosum|medial.?wall|\?\?\?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Cortex:
    """Two hemispheres: how many vertices each surface has, and which of them are dipoles.

    folder: the subject's FreeSurfer folder, if it is known.
    """

    subject: str
    sizes: Sequence[int]
    vertices: Sequence[Array]
    folder: Path | None

    @classmethod
    def of(cls, sources: mne.SourceSpaces, subjects_dir: Path | None) -> "Cortex":
        subject = str(sources[0].get("subject_his_id") or "")
        folder = subjects_dir / subject if subjects_dir else None
        if subject == template.SUBJECT and folder and not folder.is_dir():
            folder = folder.with_name("fsaverage")
        return cls(subject, [hemi["np"] for hemi in sources], [hemi["vertno"] for hemi in sources], folder)

    @property
    def is_fsaverage(self) -> bool:
        return self.subject.startswith("fsaverage") and all(size in FSAVERAGE_VERTICES for size in self.sizes)


@dataclass(frozen=True, eq=False)
class Regions:
    """of: each dipole's index in `names`, or -1. whole: dipoles outside every region are no cortex."""

    names: tuple[str, ...]
    of: Array
    origin: str
    whole: bool = True


def find_regions(cortex: Cortex, annotation: str | None, labels: Sequence[Path | mne.Label] = ()) -> Regions:
    """annotation: "448", a name in the subject's label folder, or the path of an lh or rh file.

    By default ours where they can be put on this cortex, and else the subject's aparc.
    """
    if labels and annotation:
        raise InputError("Regions come from one place. Give either --annotation or --labels.")
    if labels:
        regions = _from_labels(cortex, labels)
    else:
        registered = cortex.folder is not None and (cortex.folder / "surf" / "lh.sphere.reg").is_file()
        regions = _from_annotation(cortex, annotation or (OURS if cortex.is_fsaverage or registered else GYRI))
    if not (regions.of >= 0).any():
        raise InputError(f"No dipole lies in {regions.origin}. Give regions of subject {cortex.subject!r}.")
    return regions


def _from_annotation(cortex: Cortex, annotation: str) -> Regions:
    path = Path(annotation) if annotation.endswith(".annot") else None
    if path is None and annotation != OURS and cortex.folder is not None:
        path = cortex.folder / "label" / f"lh.{annotation}.annot"
        path = path if path.is_file() else None
    if path is None and (annotation == OURS or (annotation == GYRI and cortex.is_fsaverage)):
        names = template.anatomy()["regions"].tolist()
        index = np.arange(len(names))
        if annotation == GYRI:
            gyri = [gyrus_of(name) for name in names]
            names = list(dict.fromkeys(gyri))
            index = np.array([names.index(gyrus) for gyrus in gyri])
        region_of = [np.append(index, -1)[side] for side in template.anatomy()["region_of"]]
        origin = "spindlecast's 448 regions" if annotation == OURS else "the Desikan-Killiany gyri"
        return Regions(tuple(names), _on_dipoles(cortex, region_of, origin), origin)
    if path is None:
        raise InputError(
            f"There is no annotation {annotation!r} for subject {cortex.subject!r}. Give --subjects-dir, "
            f"or the file's path, as in --annotation label/lh.{annotation}.annot."
        )
    if path.name[:3] not in ("lh.", "rh."):
        raise InputError(f"{path} names no hemisphere. Give lh.NAME.annot, with rh.NAME.annot beside it.")

    from nibabel.freesurfer import read_annot  # few runs need it, and every start would wait for it

    names, region_of = [], []
    for side in SIDES:
        file = path.with_name(side + path.name[2:])
        try:
            numbers, _, titles = read_annot(file)
        except Exception as error:
            cause = "does not exist" if not file.exists() else f"cannot be read ({error})"
            raise InputError(f"{file} {cause}. Give a FreeSurfer annotation of both hemispheres.") from error
        titles = [title.decode(errors="replace") for title in titles]
        index = np.array([-1 if _NOT_CORTEX.search(title) else len(names) + n for n, title in enumerate(titles)])
        region_of.append(np.append(index, -1)[numbers])  # an unlabelled vertex is -1
        names += [f"{title}-{side}" for title in titles]
    return Regions(tuple(names), _on_dipoles(cortex, region_of, str(path)), f"the regions of {path.name[3:]}")


def _on_dipoles(cortex: Cortex, regions: Sequence[Array], what: str) -> Array:
    """Each dipole's region. Regions of fsaverage are carried over to another cortex by its registered sphere."""
    parts = []
    for side, size, used, of_side in zip(SIDES, cortex.sizes, cortex.vertices, regions, strict=True):
        on_fsaverage = len(of_side) in FSAVERAGE_VERTICES
        nested = on_fsaverage and cortex.is_fsaverage and used.max() < len(of_side)
        sphere = cortex.folder / "surf" / f"{side}.sphere.reg" if cortex.folder else None
        if nested or (len(of_side) == size and not on_fsaverage):
            parts.append(of_side[used])
        elif on_fsaverage and sphere and sphere.is_file() and len(points := mne.read_surface(sphere)[0]) == size:
            directions = points[used] / np.linalg.norm(points[used], axis=1, keepdims=True)
            parts.append(of_side[KDTree(template.icosahedron(5)[0]).query(directions)[1]])
        elif len(of_side) == size:
            parts.append(of_side[used])
        else:
            remedy = "--subjects-dir with its sphere.reg files, or " * on_fsaverage
            raise InputError(
                f"The surface of {what} has {len(of_side)} vertices, and that of subject {cortex.subject!r} has "
                f"{size}. Give {remedy}an annotation of that subject."
            )
    return np.concatenate(parts)


def _from_labels(cortex: Cortex, given: Sequence[Path | mne.Label]) -> Regions:
    labels = []
    for item in given:
        if not isinstance(item, Path):
            labels.append(item)
            continue
        for path in sorted(item.glob("*.label")) if item.is_dir() else [item]:
            try:
                labels.append(mne.read_label(path))
            except Exception as error:
                raise InputError(f"{path} cannot be read as a label ({error}). Give NAME-lh.label files.") from error
    names = [
        str(label.name or f"label{n}").removesuffix(f"-{label.hemi}") + f"-{label.hemi}"
        for n, label in enumerate(labels)
    ]
    region_of = [np.full(size, -1) for size in cortex.sizes]
    for index, (name, label) in enumerate(zip(names, labels, strict=True)):
        if label.hemi not in SIDES or name in names[:index]:
            raise InputError(f"Label {name} spans both hemispheres or repeats a name. Give each its own side and name.")
        side = region_of[SIDES.index(label.hemi)]
        if not cortex.is_fsaverage and (label.vertices >= len(side)).any():
            raise InputError(f"Label {name} is not on the surface of subject {cortex.subject!r}. Morph it there.")
        vertices = label.vertices[label.vertices < len(side)]
        if (taken := side[vertices].max(initial=-1)) >= 0:
            raise InputError(f"Labels {names[taken]} and {name} overlap. Give labels that share no vertex.")
        side[vertices] = index
    of = np.concatenate([side[used] for side, used in zip(region_of, cortex.vertices, strict=True)])
    return Regions(tuple(names), of, f"{len(names)} label(s)", whole=False)
