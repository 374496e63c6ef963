"""Print a benchmark's figures, and keep them for docs/results.md."""

import json
from pathlib import Path
from typing import Any

from harness.project import REPOSITORY
from tsrflow.core.io.storage import write_json
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.evaluation.rounding import rounded
from tsrflow.operations.experiments.repository import Repository

_EXTENSIONS = {"avx2": "AVX2", "avx512f": "AVX-512", "avx512_vnni": "VNNI", "avx_vnni": "VNNI"}


def hardware() -> str:
    """With the vector extensions, since a virtual machine gives unlike processors one name."""
    flags = cpuinfo.read_text().split() if (cpuinfo := Path("/proc/cpuinfo")).exists() else []
    names = dict.fromkeys(name for flag, name in _EXTENSIONS.items() if flag in flags)
    return describe_hardware() + f" ({', '.join(names)})" * bool(names)


def record(name: str, figures: dict[str, Any], kind: str = "benchmarks") -> None:
    facts = {"commit": Repository(REPOSITORY).head(), "hardware": hardware()}
    content = rounded(facts | figures, 5)
    write_json(REPOSITORY / "metrics" / "reference" / kind / f"{name}.json", content)
    print(json.dumps(content, indent=2))
