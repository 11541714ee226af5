"""Whether a head fits an input, and under which names."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from spindlecast.base.errors import InputError, listed
from spindlecast.inverse.anatomy.forward import MOVED_MM, head_shift
from spindlecast.inverse.cleaning import has_sss
from spindlecast.inverse.head import Head
from spindlecast.inverse.prepared import Prepared
from spindlecast.sensors.choice import Say
from spindlecast.sensors.facts import facts_of
from spindlecast.sensors.names import find_channel
from spindlecast.sensors.units import MEG_TYPES


def chosen_heads(prepared: Prepared, modalities: Sequence[str]) -> list[Head]:
    """By default the one with the most sensors."""
    if missing := [modality for modality in modalities if modality not in prepared.heads]:
        raise InputError(
            f"The head has no estimate from {missing[0]}, only from {listed(list(prepared.heads))}. "
            "Choose one of those with --modality, or prepare it again."
        )
    widest = max(prepared.heads.values(), key=lambda head: len(head.ch_names))
    return [prepared.heads[modality] for modality in modalities] or [widest]


def fitted(prepared: Prepared, heads: Sequence[Head], info: mne.Info, from_file: bool, say: Say) -> list[Head]:
    """The heads under the input's spelling of their channels. All of those must be there, and good.

    from_file: the info tells what the data have been through. That of a stream does not.
    """
    record = prepared.record
    wanted = list(dict.fromkeys(name for head in heads for name in head.ch_names))
    found = {name: find_channel(name, info["ch_names"]) for name in wanted}
    if missing := [name for name, spelt in found.items() if spelt is None or spelt in info["bads"]]:
        raise InputError(
            f"The head needs {listed(missing)}, which the input lacks or marks bad. Prepare it again from this input, "
            "choose a --modality without them, or use --head template."
        )
    if len(set(found.values())) < len(found):
        raise InputError("Two channels of the head match one of the input. Use the same channel names in both.")

    expected = dict(zip(record["channels"], record["types"], strict=True))
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    if wrong := [name for name, spelt in found.items() if (expected[name] in MEG_TYPES) != (types[spelt] in MEG_TYPES)]:
        raise InputError(f"{listed(wrong)} are MEG in only one of the head and the input. Give this input's head.")
    if any(expected[name] in MEG_TYPES for name in wanted):
        if record["sss"] == "folded" and has_sss(info):
            raise InputError("The input has had SSS, and the head would apply it again. Prepare one from this input.")
        if record["sss"] == "none" and has_sss(info):
            raise InputError("The input has had SSS, and the head is for MEG without it. Prepare one from this input.")
        if from_file and record["sss"] == "before" and not has_sss(info):
            raise InputError("The head expects MEG after SSS, and the input has had none. Prepare one with --sss.")
        grade = info.compensation_grade or 0 if from_file else facts_of(info).compensation
        if grade is None and record["compensation"]:
            say(f"The head is for CTF compensation grade {record['compensation']}. The stream does not state its own.")
        elif grade is not None and record["compensation"] != grade:
            raise InputError(
                f"The head is for CTF compensation grade {record['compensation']}, and the input has {grade}. "
                "Prepare one from this input."
            )
        helmet = record["dev_head_t"] and mne.Transform("meg", "head", np.array(record["dev_head_t"]))
        if (moved := head_shift(helmet, info["dev_head_t"])) > MOVED_MM:
            say(f"The sleeper lies {moved:.0f} mm from the head's position in the helmet; labels will be as far off.")
    return [replace(head, ch_names=tuple(str(found[name]) for name in head.ch_names)) for head in heads]
