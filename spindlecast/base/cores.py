"""How many cores this process may use. In a container or a cluster's job, that is fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# Of Slurm, Grid Engine, PBS and LSF. Not every cluster enforces what it grants. The first that is set counts.
GRANTED = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the affinity, the control groups' quotas and the job's grant. root: where /proc and /sys are."""
    limits = [os.cpu_count() or 1, *_quotas(root)]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    grants = [int(text) for name in GRANTED if (text := os.environ.get(name, "")).isdecimal() and int(text)]
    return min(limits + grants[:1])


def _quotas(root: Path) -> Iterator[int]:
    """In cores, rounded up. A group is bound by those above it, and a container sees its own as the topmost."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return
    top = root / "sys/fs/cgroup"
    for _, controllers, name in (line.split(":", 2) for line in memberships if line.count(":") >= 2):
        if not controllers:  # version 2
            mounts, files = [top], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mounts, files = [top / controllers, top / "cpu"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        for folder in (mount / level for mount in mounts for level in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((folder / file).read_text(encoding="ascii") for file in files).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)
