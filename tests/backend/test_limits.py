import os
from types import SimpleNamespace

import psutil
import pytest

from zoo.backend import limits

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the paths of control groups are Linux's")
GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets up control groups on a machine with 64 cores and 100 GB free, and gives the cores and GB that are found."""
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))

    def found(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n".replace("HERE", str(tmp_path)))
        limits._cores_by_quota.cache_clear()
        return limits.cores(), limits.free_memory() / GB

    yield found
    limits._cores_by_quota.cache_clear()


def test_without_control_groups_the_whole_machine_counts(machine):
    assert machine({}) == (64, 100)


@pytest.mark.parametrize("limited", ["v2", "v2/job", "v2/job/step"])
def test_a_limit_of_version_2_holds_at_any_level(machine, limited):
    files = {
        "cgroup": "0::/job/step",
        "mountinfo": "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 20 0:26 / HERE/v2 rw shared:4 - cgroup2 cgroup2 rw",
        "v2/job/cpu.max": "800000 100000",
        "v2/job/step/cpu.max": "max 100000",
        "v2/job/step/memory.max": "max",
        "v2/other/cpu.max": "100000 100000",
        "v2/other/memory.max": GB,
    }
    files |= {f"{limited}/cpu.max": "250000 100000", f"{limited}/memory.max": 8 * GB}
    files[f"{limited}/memory.current"] = 6 * GB
    files[f"{limited}/memory.stat"] = f"anon {3 * GB}\nactive_file {GB}\ninactive_file {2 * GB}"
    assert machine(files) == (3, 5)


@pytest.mark.parametrize(("top", "outer"), [("/", "/pod"), ("/pod", "")], ids=["on the host", "in a container"])
def test_limits_of_version_1_hold_above_the_processs_own_group(machine, top, outer):
    files = {
        "cgroup": "4:memory:/pod/tool\n3:cpuset:/\n2:cpu,cpuacct:/pod/worker\n0::/",
        "mountinfo": f"31 20 0:27 {top} HERE/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"32 20 0:28 {top} HERE/memory rw - cgroup cgroup rw,memory",
        f"cpu{outer}/cpu.cfs_quota_us": 50_000,
        f"cpu{outer}/cpu.cfs_period_us": 100_000,
        f"cpu{outer}/worker/cpu.cfs_quota_us": -1,
        f"cpu{outer}/worker/cpu.cfs_period_us": 100_000,
        f"memory{outer}/memory.limit_in_bytes": 4 * GB,
        f"memory{outer}/memory.usage_in_bytes": 3 * GB,
        f"memory{outer}/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        f"memory{outer}/tool/memory.limit_in_bytes": 2**63 - 4096,
        f"memory{outer}/tool/memory.usage_in_bytes": GB,
    }
    assert machine(files) == (1, 2)
