"""Writes XDF."""

import struct
from pathlib import Path


def write_wide_xdf(path, values, rate, size, is_stamped):
    """One stream of int16 in chunks. values: (n_samples, n_channels). is_stamped: tells it of a sample's number."""
    header = (
        f"<info><name>amp</name><type>EEG</type><channel_count>{values.shape[1]}</channel_count><nominal_srate>{rate}"
        "</nominal_srate><channel_format>int16</channel_format></info>"
    )
    rows = [
        (struct.pack("<Bd", 8, 100 + number / rate) if is_stamped(number) else b"\0") + row.astype("<i2").tobytes()
        for number, row in enumerate(values)
    ]
    chunks = [rows[first : first + size] for first in range(0, len(rows), size)]
    parts = [(3, struct.pack("<IBI", 1, 4, len(chunk)) + b"".join(chunk)) for chunk in chunks]
    _write(path, [(1, b"<info/>"), (2, struct.pack("<I", 1) + header.encode()), *parts])


def write_xdf(path, *streams):
    """streams: name, type, rate, channel label, stamps, and numbers or texts."""
    parts = [(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, rate, label, stamps, values) in enumerate(streams, 1):
        texts, tag = isinstance(values[0], str), struct.pack("<I", number)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>1</channel_count><nominal_srate>{rate}"
            f"</nominal_srate><channel_format>{'string' if texts else 'float32'}</channel_format><desc><channels>"
            f"<channel><label>{label}</label><unit>microvolts</unit></channel></channels></desc></info>"
        )
        cells = [bytes([1, len(value)]) + value.encode() if texts else struct.pack("<f", value) for value in values]
        rows = b"".join(struct.pack("<Bd", 8, stamp) + cell for stamp, cell in zip(stamps, cells, strict=True))
        parts += [(2, tag + header.encode()), (3, tag + b"\x04" + struct.pack("<I", len(stamps)) + rows)]
        parts += [(6, tag + b"<info/>")]
    _write(path, parts)


def _write(path, parts):
    Path(path).write_bytes(b"XDF:" + b"".join(struct.pack("<BIH", 4, len(c) + 2, tag) + c for tag, c in parts))
