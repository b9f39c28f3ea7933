"""How many notebooks run at a time, in control groups as Linux lays them out."""

import os

import pytest

from rsgbm.runner.cores import usable_cores

V1 = "sys/fs/cgroup/cpu,cpuacct/docker/ab12/cpu.cfs_"
CASES = {
    "no control groups": ({}, 64),
    "no quota": ({"sys/fs/cgroup/cpu.max": "max 100000\n"}, 64),
    "one CPU": ({"sys/fs/cgroup/cpu.max": "100000 100000\n"}, 1),
    "half a CPU": ({"sys/fs/cgroup/cpu.max": "50000 100000\n"}, 1),
    "two and a half": ({"sys/fs/cgroup/cpu.max": "125000 50000\n"}, 2),
    "more than the host has": ({"sys/fs/cgroup/cpu.max": "9900000 100000\n"}, 64),
    "an empty file": ({"sys/fs/cgroup/cpu.max": ""}, 64),
    "the parent's is smaller": (
        {
            "proc/self/cgroup": "0::/pod/own\n",
            "sys/fs/cgroup/pod/cpu.max": "300000 100000\n",
            "sys/fs/cgroup/pod/own/cpu.max": "800000 100000\n",
            "sys/fs/cgroup/another/cpu.max": "100000 100000\n",
        },
        3,
    ),
    "version 1": (
        {
            "proc/self/cgroup": "5:memory:/other\n4:cpu,cpuacct:/docker/ab12\n",
            f"{V1}quota_us": "400000\n",
            f"{V1}period_us": "100000\n",
        },
        4,
    ),
    "version 1, no quota": (
        {"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "1000"},
        64,
    ),
}


@pytest.mark.parametrize(("files", "expected"), CASES.values(), ids=CASES)
def test_a_quota_limits_the_cores_of_a_large_host(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == expected
