"""Time several implementations of one job against each other."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Timing:
    """How long one implementation took in each round, and what it returned in the last."""

    milliseconds: list[float] = field(default_factory=list)
    result: Any = None

    def median(self) -> float:
        return statistics.median(self.milliseconds)

    def speedup_over(self, other: "Timing") -> float:
        """Return the median, over the rounds, of the other's time divided by this one's."""
        return statistics.median(np.divide(other.milliseconds, self.milliseconds))


def time_in_turns(jobs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, Timing]:
    """Run every job once in each round, after one untimed run in which it can compile.

    The jobs take turns because the speed of a shared machine drifts from minute to minute.
    """
    for job in jobs.values():
        job()
    timings = {name: Timing() for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            started = time.perf_counter()
            timings[name].result = job()
            timings[name].milliseconds.append(1000 * (time.perf_counter() - started))
    return timings
