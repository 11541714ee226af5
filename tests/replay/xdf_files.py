"""Writes XDF."""

import struct
from pathlib import Path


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
    Path(path).write_bytes(b"XDF:" + b"".join(struct.pack("<BIH", 4, len(c) + 2, tag) + c for tag, c in parts))
