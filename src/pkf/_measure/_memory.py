"""How much memory this process may still take."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For cgroups 2 and 1: the folder, the limit, the use, and the cache that can be given back.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def free_memory() -> int:
    """In bytes: the least that the machine, a container or a scheduler allows."""
    import psutil

    free = [psutil.virtual_memory().available, *_left_in_cgroups()]
    if hasattr(process := psutil.Process(), "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        free += [limit - process.memory_info().vms] * (limit != psutil.RLIM_INFINITY)
    return int(max(min(free), 0))


def _left_in_cgroups() -> Iterator[int]:
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controller, own = line.split(":", 2)
            if controller not in _CGROUP_FILES:
                continue
            root, limit, used, cache = _CGROUP_FILES[controller]
            # A limit on any group above this one binds it too.
            for group in (Path(own), *Path(own).parents):
                folder = _CGROUPS / root / group.relative_to("/")
                with suppress(OSError, ValueError):
                    left = int((folder / limit).read_text()) - int((folder / used).read_text())
                    stats = folder / "memory.stat"
                    cached = re.search(
                        rf"(?m)^{cache} (\d+)", stats.read_text() if stats.exists() else ""
                    )
                    yield left + (int(cached[1]) if cached else 0)
