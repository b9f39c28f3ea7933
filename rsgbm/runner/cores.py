"""How many cores this process may use. A container sees all of its host's, whatever its quota."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that are seen, or the whole cores of a smaller CPU quota, and at least one."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min([seen or 1, *_quotas(root)])))


def _quotas(root: Path) -> Iterator[float]:
    """In cores, from each Linux control group that holds this process, in either version."""
    groups = [Path("/")]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[-1]) for line in lines if "::" in line or "cpu" in line]
    for group in {each for own in groups for each in (own, *own.parents)}:
        for mount, files in (
            ("", ["cpu.max"]),
            ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
            ("cpu,cpuacct", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
        ):
            folder = root.joinpath("sys/fs/cgroup", mount, *group.parts[1:])
            with suppress(OSError, ValueError, ZeroDivisionError):  # "max" and −1 set no quota
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                if int(quota) > 0:
                    yield int(quota) / int(period)
