import math

import pytest

from trellis_hmm.core.base import cgroups, memory, threads

UNIT = "system.slice/trellis.service"
LAYOUTS = {
    "a container, v2": ("0::/", {"cpu.max": "50000 100000", "memory.max": "1000"}),
    "a unit in a limited slice": (
        f"0::/{UNIT}",
        {
            f"{UNIT}/cpu.max": "max 100000",
            f"{UNIT}/memory.max": "max",
            f"{UNIT}/memory.high": "1000",
            "system.slice/cpu.max": "50000 100000",
            "system.slice/memory.max": "2000",
        },
    ),
    "a container, v1, that sees its group as the root": (
        "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n1:name=systemd:/docker/a",
        {
            "cpu/cpu.cfs_quota_us": "50000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1000",
        },
    ),
}


def lay_out(root, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limits_set_the_threads_and_the_memory(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    lay_out(tmp_path, *LAYOUTS[layout])
    assert (cgroups.cpu_limit(), threads._usable_cores()) == (0.5, 1)
    assert memory.usable_bytes.__wrapped__() == 800


def test_without_limits_there_are_none(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert (cgroups.cpu_limit(), cgroups.memory_limit()) == (math.inf, math.inf)
    lay_out(tmp_path, "1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"})
    assert cgroups.cpu_limit() == math.inf
