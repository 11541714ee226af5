"""Which sites a protocol's patterns name."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.sensors.names import find_channel


def matching(patterns: Sequence[str], sites: Sequence[str], regions: Sequence[str], setting: str) -> Array:
    """Which sites the patterns name, by their own name or their region's. Every pattern must name one."""
    chosen = np.zeros(len(sites), np.bool_)
    for pattern in patterns:
        named = np.array([pattern in names for names in zip(sites, regions, strict=True)])
        if not named.any():
            pairs = zip(sites, regions, strict=True)
            named = np.array([any(fnmatchcase(name.lower(), pattern.lower()) for name in names) for names in pairs])
        if not named.any() and (channel := find_channel(pattern, sites)):
            named[sites.index(channel)] = True
        if not named.any():
            raise InputError(
                f"The {setting} {pattern!r} names nothing that is searched. Choose from {listed(sites, 8)}, with * for "
                "any text. To aim at a channel, search the sensors with --head none."
            )
        chosen |= named
    return chosen
