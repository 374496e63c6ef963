"""Prefect flows over the DVC graph. This file sets Prefect's defaults before it is imported."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from tsrflow.core.io.locks import NEEDS_POSIX

if sys.platform == "win32" or not find_spec("fcntl"):
    print(f"Error: {NEEDS_POSIX}", file=sys.stderr)
    sys.exit(2)

ROOT = Path(__file__).resolve().parent.parent

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # a promotion runs JAX beside other runs' stages
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    # The first start builds the database, which can outlast the default 20 seconds.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
if not os.environ.get("PREFECT_API_URL"):
    _DEFAULTS["PREFECT_HOME"] = str(ROOT / ".tsrflow" / "prefect")
for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)
if "PREFECT_HOME" in os.environ:
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
