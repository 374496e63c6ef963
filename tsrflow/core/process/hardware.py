"""The machine that a figure was measured on."""

import os
import platform
import re
from pathlib import Path

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_hardware() -> str:
    import jax

    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cores = usable_cores()
    cpu = f"{named[1] if named else platform.machine()}, {cores} core{'s' * (cores > 1)}"
    accelerators = [device.device_kind for device in jax.devices() if device.platform != "cpu"]
    return f"{len(accelerators)} x {accelerators[0]}, {cpu}" if accelerators else cpu
