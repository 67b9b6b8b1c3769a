"""How many cores this process can really use."""

import math
import os
from pathlib import Path


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    limits = [float(len(os.sched_getaffinity(0)))]
    for line in _read(membership).splitlines() or ["0::/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            # A limit on any group above ours binds us too. In a container, the top is our own.
            path = Path(group.lstrip("/"))
            limits += [_quota(cgroups / controllers / each) for each in (path, *path.parents)]
    return max(1, math.ceil(min(limits)))


def _quota(folder: Path) -> float:
    version_1 = f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
    words = (_read(folder / "cpu.max") or version_1).split()
    limited = len(words) == 2 and all(word.isdigit() and int(word) for word in words)
    return int(words[0]) / int(words[1]) if limited else math.inf


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
