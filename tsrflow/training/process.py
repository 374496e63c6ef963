"""Settings that hold for a whole process. Only the command's entry points apply them."""

import ctypes
import os
import platform
import sys

from tsrflow.core.workspace import Workspace

CODE_VERSION = 1

# The numbers of glibc's `mallopt` parameters, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8


def configure_libraries(workspace: Workspace) -> None:
    """Set JAX's environment variables. Call this before JAX is imported, which reads them."""
    # Several stages run each network, so its compiled programs are cached. They suit only the
    # machine that compiled them.
    folder = workspace.private("compiled", platform.node()).absolute()
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Stages run side by side, and each would take three quarters of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def keep_freed_memory() -> None:
    """Make glibc reuse large buffers, which it would map and fault in again at every step.

    That makes a training step up to twice as fast, and decoding a large photo a third faster. Call
    this before any thread starts.
    """
    if sys.platform != "linux":
        return
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
