"""Prefect flows over the DVC pipeline. This file sets Prefect's defaults before it is imported."""

import gc
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from tsrflow.core.io.locks import NEEDS_POSIX
from tsrflow.core.process.hardware import limit_library_threads

if sys.platform == "win32" or not find_spec("fcntl"):
    print(f"Error: {NEEDS_POSIX}", file=sys.stderr)
    sys.exit(2)

ROOT = Path(__file__).resolve().parent.parent  # the workspace

limit_library_threads()  # before any library that starts threads is imported

# Importing Prefect and JAX creates a million objects. At Python's default threshold, collecting
# garbage among them takes seconds.
gc.set_threshold(200_000)

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    # A promotion runs JAX beside other runs' stages, so it must not take most of a GPU's memory.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # Without PREFECT_API_URL, a flow starts a temporary server.
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    # Its first start builds the database, which can take longer than the default 20 seconds.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
if not os.environ.get("PREFECT_API_URL"):
    _DEFAULTS["PREFECT_HOME"] = str(ROOT / ".tsrflow" / "prefect")
for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)
if "PREFECT_HOME" in os.environ:
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
