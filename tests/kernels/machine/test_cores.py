import os
import sys

import pytest

from napari_speckle import kernels
from napari_speckle.kernels.machine import cores, memory

V1 = "4:memory:/\n2:cpu,cpuacct:/pod/job\n0::/", "cgroup cgroup rw,cpu,cpuacct"
V2 = "0::/pod/job", "cgroup2 cgroup2 rw"
PERIOD = {"pod/job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("version", "root", "files", "expected"),
    [
        (V2, "/", {"pod/job/cpu.max": "max 100000"}, 16),
        (V2, "/", {"pod/job/cpu.max": "250000 100000"}, 3),
        (V2, "/", {"pod/job/cpu.max": "5000 100000"}, 1),
        (V2, "/", {"pod/job/cpu.max": "6400000 100000"}, 16),
        (V2, "/", {"pod/job/cpu.max": "800000 100000", "pod/cpu.max": "100000 50000"}, 2),
        (V2, "/", {"pod/other/cpu.max": "100000 100000"}, 16),
        (V2, "/pod/job", {"cpu.max": "400000 100000"}, 4),
        (V2, "/elsewhere", {"cpu.max": "400000 100000"}, 16),
        (V1, "/", PERIOD | {"pod/job/cpu.cfs_quota_us": "-1"}, 16),
        (V1, "/", PERIOD | {"pod/job/cpu.cfs_quota_us": "200000"}, 2),
        (V1, "/pod/job", {"cpu.cfs_quota_us": "300000", "cpu.cfs_period_us": "100000"}, 3),
        (("nonsense", "nonsense"), "/", {}, 16),
    ],
)
def test_a_quota_lowers_the_thread_count(tmp_path, monkeypatch, version, root, files, expected):
    write_cgroups(tmp_path, version, root, files)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert kernels.thread_count() == expected


@pytest.mark.skipif(sys.platform == "win32", reason="it refuses the allocation itself")
@pytest.mark.parametrize(
    ("version", "files"),
    [
        (V2, {"pod/job/memory.max": "max", "pod/memory.max": "500000000"}),
        (("4:memory:/job", "cgroup cgroup rw,memory"), {"job/memory.limit_in_bytes": "500000000"}),
    ],
)
def test_a_containers_memory_limit_counts(tmp_path, monkeypatch, version, files):
    memory.require_memory(6e8, "It", "")
    with pytest.raises(MemoryError, match="It would need 1,000,000"):
        memory.require_memory(1e15, "It", "")
    write_cgroups(tmp_path, version, "/", files)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    memory.require_memory(4e8, "It", "")
    with pytest.raises(MemoryError, match=r"there are 0\.5 GB"):
        memory.require_memory(6e8, "It", "")


def write_cgroups(tmp_path, version, root, files):
    mount = tmp_path / "control groups"
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{text}\n")
    escaped = str(mount).replace(" ", r"\040")
    (tmp_path / "cgroup").write_text(f"{version[0]}\n")
    (tmp_path / "mountinfo").write_text(
        "23 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        f"33 23 0:30 {root} {escaped} rw shared:9 - {version[1]}\n"
    )


def test_a_system_with_no_affinity_or_cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    assert kernels.thread_count() == 6


@pytest.mark.parametrize(("limit", "expected"), [(3, 3), (1.0, 1), (2.5, 2)])
def test_a_limit_is_a_whole_number_of_threads(limit, expected):
    with kernels.limit_threads(limit):
        assert kernels.thread_count() == expected and isinstance(kernels.thread_count(), int)
    with pytest.raises(ValueError, match="at least 1"), kernels.limit_threads(0.5):
        pass
