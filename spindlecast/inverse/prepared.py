"""A prepared head and its file: a zip of numpy arrays, without pickles. docs/heads.md describes the format."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.inverse.format1 import upgraded
from spindlecast.inverse.head import Head
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.patches import Patches

FORMAT = 2
LOCATOR_ARRAYS = ("whitener", "positions", "regions")


@dataclass(frozen=True, eq=False)
class Prepared:
    """The head models for one set of sensors, as `prepare` makes them and a .head file holds them.

    Attributes
    ----------
    heads : dict of Head
        One for each modality.
    record : dict
        How they were made, and what they expect of an input. What was assumed on the way is under "notes".
    sensors : ndarray, shape (n_channels, 3)
        The positions of ``record["channels"]``, in mm.
    fields : ndarray, shape (n_channels, n_regions)
        The field of each region, for the picture and for simulation. It is empty for contacts.
    cortex, scalp : ndarray, shape (n_points, 3)
        Points for the picture, in mm.
    """

    heads: dict[str, Head]
    record: dict[str, Any]
    sensors: Array
    fields: Array
    cortex: Array
    scalp: Array

    def save(self, path: str | Path) -> None:
        """Write the heads to a new file.

        Parameters
        ----------
        path : str | Path
            The file, which must not exist. The usual suffix is .head.
        """
        words = ("ch_names", "regions", "source", "unit")
        heads = {modality: {name: getattr(head, name) for name in words} for modality, head in self.heads.items()}
        header = json.dumps({"format": FORMAT, "record": self.record, "heads": heads}).encode()
        arrays = {"header": np.frombuffer(header, np.uint8)}
        arrays |= {name: getattr(self, name).astype(np.float32) for name in ("sensors", "fields", "cortex", "scalp")}
        for modality, head in self.heads.items():
            parts = {"positions": head.positions, "matrix": head.matrix}
            if head.locator:
                parts |= {f"locator_{name}": getattr(head.locator, name) for name in LOCATOR_ARRAYS}
                parts |= {f"patch_{name}": column for name, column in head.locator.patches._asdict().items()}
            arrays |= {f"{modality}_{name}": value for name, value in parts.items() if value is not None}
        with Path(path).open("xb") as file:
            np.savez(file, allow_pickle=False, **arrays)


def is_prepared(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def load_head(path: str | Path) -> Prepared:
    """Read the heads that ``spindlecast prepare`` or `Prepared.save` wrote.

    Parameters
    ----------
    path : str | Path
        The file.

    Returns
    -------
    Prepared
        A head for each modality, and the record of how they were made.
    """
    if not Path(path).is_file():
        raise InputError(f"There is no head {path}. Check the path.")
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] not in (1, FORMAT):
                raise InputError(
                    f"{path} has format {header['format']!r}, and this spindlecast reads 1 to {FORMAT}. Upgrade it."
                )
            heads = {modality: _head(arrays, header, modality) for modality in header["heads"]}
            return Prepared(
                heads, header["record"], *(arrays[name] for name in ("sensors", "fields", "cortex", "scalp"))
            )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a whole head ({error}). Make it again with spindlecast prepare.") from error


def _locator(arrays: Any, header: dict[str, Any], modality: str) -> Locator | None:
    if f"{modality}_locator_whitener" not in arrays:
        return None
    whitener, positions, regions = (arrays[f"{modality}_locator_{name}"] for name in LOCATOR_ARRAYS)
    if header["format"] == 1:
        record, fields = header["record"], None
        if arrays["fields"].size and not record.get("blur"):  # only heads of a few labels record their blur
            fields = arrays["fields"][
                [record["channels"].index(name) for name in header["heads"][modality]["ch_names"]]
            ]
        return upgraded(whitener, arrays[f"{modality}_locator_bases"], positions, regions, fields)
    patches = Patches._make(arrays[f"{modality}_patch_{name}"] for name in Patches._fields)
    return Locator(whitener, patches, positions, regions)


def _head(arrays: Any, header: dict[str, Any], modality: str) -> Head:
    words, matrix, locator = (
        header["heads"][modality],
        arrays.get(f"{modality}_matrix"),
        _locator(arrays, header, modality),
    )
    ch_names, regions = tuple(words["ch_names"]), tuple(words["regions"])
    return Head(
        matrix, ch_names, regions, arrays[f"{modality}_positions"], words["source"], modality, words["unit"], locator
    )
