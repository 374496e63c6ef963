"""Facts about the machine that this process runs on."""

import os
import platform
import re
from pathlib import Path

from tsrflow.core.errors import counted

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_VECTOR_EXTENSIONS = {
    "AVX2": {"avx2"},
    "AVX-512": {"avx512f"},
    "VNNI": {"avx512_vnni", "avx_vnni"},
}


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
