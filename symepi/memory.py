"""Refusing a job that would not fit in memory, before it starts."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from symepi.errors import SymepiError

MEMORY_LIMIT = 32e9
"""The most bytes that any one job may need, however large the machine."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """The bytes that this process can still get: within the machine's memory, its container's, and `ulimit -v`."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with suppress(OSError):
        mapped, resident = (int(pages) * page for pages in Path("/proc/self/statm").read_text().split()[:2])
    room = [os.sysconf("SC_PHYS_PAGES") * page - resident]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no container, or "max"
            room.append(int(Path(path).read_text()) - resident)
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(cap - mapped)
    return max(min(room), 0)


def require_memory(needed: float, job: str, remedy: str, limit: float = MEMORY_LIMIT) -> None:
    """Refuse a job that needs more bytes than `limit`, or than this process can get.

    >>> require_memory(5e12, "a long table", "ask for fewer")
    Traceback (most recent call last):
    symepi.errors.SymepiError: a long table needs about 5,000 GB of memory, and the limit is 32 GB: ask for fewer
    """
    if needed > limit:
        reason = f"the limit is {_size(limit)}"
    elif needed > (available := available_memory()):
        reason = f"this process can get {_size(available)}"
    else:
        return
    raise SymepiError(f"{job} needs about {_size(needed)} of memory, and {reason}: {remedy}")


def _size(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"
