"""The whole demo from nothing, and then once more: python -m benchmarks.demo"""

from benchmarks.record import record
from benchmarks.scratch import measure, scratch_project

if __name__ == "__main__":
    with scratch_project() as root:
        record("demo", {run: measure(root, "dvc", "repro") for run in ("first", "second")})
