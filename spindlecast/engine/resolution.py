"""Says so if the sensors cannot tell a protocol's target from the cortex about it."""

from collections import Counter

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding
from spindlecast.base.messages import gyrus_of
from spindlecast.inverse.head import Head
from spindlecast.inverse.placer import Placer
from spindlecast.inverse.targeting import Target
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.targets import matching

LEAST_CAUGHT, LEAST_RIGHT = 0.4, 0.6  # of the spindles in a target that trigger, and of the triggers that are theirs
N_NAMED = 3  # gyri


def doubt_about_targets(head: Head, protocol: Protocol) -> Finding | None:
    """By simulated spindles that fit the head as well as real ones do. It also refuses a target that names nothing."""
    if protocol.rhythm != "spindle" or head.matrix is None or head.locator is None:
        return None
    placer, causes = Placer(head, np.ones(len(head.ch_names)), (), None), []
    for patterns in dict.fromkeys(condition.target for condition in protocol.dealt if condition.target):
        is_target = matching(patterns, head.regions, head.regions, "target")
        caught, right, rivals = placer.resolution(Target(head.locator, is_target), protocol.target_probability)
        if (caught < LEAST_CAUGHT or right < LEAST_RIGHT) and not is_target.all():
            wrong = f", and {_tenths(1 - right)} of the triggers come from the cortex about it" * (0 < right < 0.95)
            causes.append(
                f"These {len(head.ch_names)} sensors cannot tell the target {listed(patterns)} from "
                f"{listed(_gyri_of(head, rivals))}. In simulation, {_tenths(caught)} of its spindles trigger{wrong}."
            )
    remedy = "Aim at a whole lobe on the surface of the brain, or use more sensors."
    return Finding("target", " ".join(causes), remedy) if causes else None


def _gyri_of(head: Head, rivals: Array) -> list[str]:
    """Those whose patches count most."""
    assert head.locator is not None
    regions, by_gyrus = head.locator.regions[head.locator.dipoles_of(head.locator.few_panels.patches)], Counter[str]()
    for region, share in zip(regions.tolist(), rivals.tolist(), strict=True):
        by_gyrus[gyrus_of(head.regions[region])] += share
    return [gyrus for gyrus, _ in by_gyrus.most_common(N_NAMED)]


def _tenths(share: float) -> str:
    return f"{10 * round(10 * share)} %"
