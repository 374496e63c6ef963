"""Facts about the machine that this process runs on."""

import math
import os
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tsrflow.core.errors import counted

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_VECTOR_EXTENSIONS = {
    "AVX2": {"avx2"},
    "AVX-512": {"avx512f"},
    "VNNI": {"avx512_vnni", "avx_vnni"},
}
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# OpenBLAS and PyArrow read the first, Numba the second and XLA the third. OpenCV and Polars need
# none, as they read the quota themselves.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "PJRT_NPROC")


def usable_cores() -> int:
    """Return how many cores this process can keep busy, within its container's CPU quota."""
    return min([_visible_cores(), *map(math.ceil, _cpu_quotas())])


def limit_library_threads() -> None:
    """Under a CPU quota, stop libraries from starting a thread for every core of the host.

    Call this before they are imported. A variable that the user has set is kept.
    """
    cores = usable_cores()
    is_too_late = "numba" in sys.modules  # it raises an error if its variable changes
    if cores < _visible_cores() and not is_too_late:
        for name in _THREAD_VARIABLES:
            os.environ.setdefault(name, str(cores))


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cpu_quotas() -> Iterator[float]:
    """Yield the quotas, in cores, of this process's control group and of those above it."""
    try:
        lines = _OWN_CGROUPS.read_text(errors="surrogateescape").splitlines()
    except OSError:  # only Linux has them
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2 of control groups
            root, files = _CGROUP_ROOT, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = _CGROUP_ROOT / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # In a container, the path may be the host's, while the container's own group is the root.
        own_group = Path(path.lstrip("/"))
        for group in (own_group, *own_group.parents):
            with suppress(OSError, ValueError):  # no quota is written as "max" or as -1
                text = " ".join((root / group / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period


def describe_hardware() -> str:
    """Name the processor, its usable cores and any accelerators, for the record of a timing."""
    import jax

    cpu = _describe_processor()
    accelerators = [device.device_kind for device in jax.devices() if device.platform != "cpu"]
    return f"{len(accelerators)} x {accelerators[0]}, {cpu}" if accelerators else cpu


def _describe_processor() -> str:
    path = Path("/proc/cpuinfo")
    cpuinfo = path.read_text() if path.exists() else ""
    named = re.search(r"model name\s*: (.+)", cpuinfo)
    description = f"{named[1] if named else platform.machine()}, {counted(usable_cores(), 'core')}"
    # A virtual machine gives different processors one name, but their extensions tell them apart.
    flags = set(cpuinfo.split())
    extensions = [name for name, own_flags in _VECTOR_EXTENSIONS.items() if flags & own_flags]
    return f"{description} ({', '.join(extensions)})" if extensions else description
