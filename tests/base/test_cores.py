import os

import pytest

from spindlecast.base.cores import GRANTED, usable_cores

V1 = "4:memory:/other\n3:cpu,cpuacct:/docker/abc\n"


@pytest.mark.parametrize(
    ("groups", "files", "environment", "cores"),
    [
        (None, {}, {}, 48),
        ("0::/\n", {"cpu.max": "max 100000"}, {}, 48),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, {}, 3),
        ("0::/job/step\n", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, {}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, {}, 1),
        (V1, {"cpu,cpuacct/docker/cpu.cfs_quota_us": "600", "cpu,cpuacct/docker/cpu.cfs_period_us": "100"}, {}, 6),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, {}, 48),
        (None, {}, {"SLURM_CPUS_PER_TASK": "8", "SLURM_CPUS_ON_NODE": "16"}, 8),
        (None, {}, {"SLURM_CPUS_ON_NODE": "16", "NSLOTS": "many"}, 16),
        ("0::/\n", {"cpu.max": "200000 100000"}, {"NSLOTS": "8"}, 2),
    ],
)
def test_the_share_of_a_machine_with_128_cores(groups, files, environment, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(48)), raising=False)
    for name in GRANTED:
        monkeypatch.setenv(name, environment.get(name, ""))
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == cores
