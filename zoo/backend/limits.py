"""The cores and memory that this process may use.

On Linux a container or a job scheduler limits them by control groups, of version 1 or 2. Groups are nested, and the
limits of the process's own group and of every group above it all hold.
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
# By version: the files of the limit and of the use, and the lines of memory.stat that count cached files.
_MEMORY_FILES = (
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far up as they are mounted."""
    memberships = [line.split(":", 2) for line in _text(_PROCESS / "cgroup").splitlines()]
    own = {name: PurePosixPath(path) for _, names, path in memberships for name in names.split(",")}
    for line in _text(_PROCESS / "mountinfo").split("\n"):
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, folder = mount.split(" ")[3:5]
            group = own.get("" if kind == "cgroup2" else controller, PurePosixPath(top))
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (Path(folder, each) for each in (below, *below.parents))


@cache
def _cores_by_quota() -> tuple[int, ...]:
    def quota_and_period(group: Path) -> list[str]:
        return _text(group / "cpu.max").split() or [_text(group / f"cpu.cfs_{each}_us") for each in ("quota", "period")]

    quotas = map(quota_and_period, _groups("cpu"))
    return tuple(math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit())  # not max or -1


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_cores_by_quota()])


def free_memory() -> int:
    """In bytes. A group's other processes count against its limit, but its cached files can be dropped."""
    free, held = [psutil.virtual_memory().available], psutil.Process().memory_info().rss
    for group in _groups("memory"):
        for limit_file, use_file, cached_files in _MEMORY_FILES:
            if (limit := _text(group / limit_file)).isdigit():
                counts = dict(line.split() for line in _text(group / "memory.stat").splitlines())
                cached = sum(int(counts.get(name, 0)) for name in cached_files)
                free.append(int(limit) - int(_text(group / use_file) or held) + cached)
    return max(min(free), 0)
