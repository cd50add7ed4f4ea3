"""How much memory there is."""

import os
import resource
from contextlib import suppress
from pathlib import Path


def machine_memory() -> float:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):  # a container's limit, if there is one
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(memory)


def address_cap() -> int | None:
    """In bytes, as `ulimit -v` and some batch systems set it."""
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if cap == resource.RLIM_INFINITY else cap


def free_memory() -> float:
    """What this process can still take."""
    import psutil

    used = psutil.Process().memory_info()
    free = min(psutil.virtual_memory().available, machine_memory() - used.rss)
    cap = address_cap()
    if cap is not None:
        free = min(free, cap - used.vms)
    return float(free)
