"""The limits that a container or a systemd unit sets on this process, under cgroups v1 or v2."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def cpu_limit() -> float:
    """In cores; infinite if there is none."""
    limits = [math.inf]
    for folder in _folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(numbers := _read(folder, *names)) == 2:
                limits.append(numbers[0] / numbers[1])
    return min(limits)


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    return min(
        (n for folder in _folders("memory") for n in _read(folder, *names)), default=math.inf
    )


def _folders(controller: str) -> Iterator[Path]:
    """Those of this process's group and of all above it, whose limits hold too."""
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = ROOT / "sys/fs/cgroup" / (controller if controllers else "")
                group = PurePosixPath(path.lstrip("/"))
                yield from (mount / each for each in (group, *group.parents))


def _read(folder: Path, *names: str) -> list[int]:
    """The numbers in those files, without "max" and -1, which stand for no limit."""
    words: list[str] = []
    for name in names:
        with suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.isdecimal()]
