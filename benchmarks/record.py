"""Print a benchmark's figures, and store them for docs/results.md."""

import json
from typing import Any

from harness.project import REPOSITORY, git
from tsrflow.core.io.storage import write_json
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.evaluation.rounding import rounded


def record(name: str, figures: dict[str, Any], kind: str = "benchmarks") -> None:
    """Write the figures, the commit and the hardware to metrics/reference/KIND/NAME.json."""
    provenance = {"commit": git("rev-parse", "HEAD"), "hardware": describe_hardware()}
    content = rounded(provenance | figures, 7)  # so that the pages' own rounding is the only one
    write_json(REPOSITORY / "metrics" / "reference" / kind / f"{name}.json", content)
    print(json.dumps(content, indent=2))
