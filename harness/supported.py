"""Stop with a clear message if this Python or this Mac cannot install tsrflow's libraries.

The Makefile runs this before it installs anything. So it uses only the standard library, and only
syntax that old Pythons can read.
"""

import platform
import sys

# Keep these two in step with `requires-python` in pyproject.toml.
OLDEST_PYTHON = (3, 11)
NEWEST_PYTHON = (3, 14)  # ONNX Runtime, JAX and Great Expectations have no release for 3.15
OLDEST_MACOS = 14  # ONNX Runtime and PyAV have no wheels for Apple silicon under macOS 13


def find_problem(python: "tuple[int, int]", macos: str, machine: str) -> "str | None":
    """Return why tsrflow cannot be installed, or None if it can.

    Args:
        python: Python's major and minor version.
        macos: The version of macOS, such as "14.5". It is empty on other systems.
        machine: The processor that Python was built for, such as "arm64".
    """
    if not OLDEST_PYTHON <= python <= NEWEST_PYTHON:
        return (
            f"tsrflow needs Python {_dotted(OLDEST_PYTHON)} to {_dotted(NEWEST_PYTHON)}, but this "
            f"is Python {_dotted(python)}. Choose another, as in `make PYTHON=python3.12`."
        )
    if not macos:
        return None
    if machine != "arm64":
        return (
            "tsrflow does not run on Intel Macs, because ONNX Runtime and JAX have no wheels for "
            "them. If this Mac has Apple silicon, use a Python that was built for arm64."
        )
    # A Python that was built with an old SDK reports every macOS from 11 on as 10.16.
    if macos != "10.16" and int(macos.split(".")[0]) < OLDEST_MACOS:
        return (
            f"tsrflow needs macOS {OLDEST_MACOS} or newer, but this is macOS {macos}, for which "
            "ONNX Runtime and PyAV have no wheels. Update macOS."
        )
    return None


def _dotted(version: "tuple[int, int]") -> str:
    return ".".join(map(str, version))


if __name__ == "__main__":
    sys.exit(find_problem(sys.version_info[:2], platform.mac_ver()[0], platform.machine()))
