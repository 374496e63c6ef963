"""Random numbers tied to what is drawn rather than to the order it is drawn in."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

T = TypeVar("T")


def generator_for(*identity: int | str) -> Generator:
    """Return a stream that depends only on `identity`, so adding images disturbs no others."""
    digest = hashlib.sha256("/".join(map(str, identity)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "big"))


def between(rng: Generator, low: float, high: float) -> int:
    """Return a whole number from `low` to `high`, both included."""
    return int(rng.integers(int(low), int(high), endpoint=True))


def pick(rng: Generator, options: Sequence[T]) -> T:
    """Return one of the options. An option that is listed twice is twice as likely."""
    return options[int(rng.integers(len(options)))]
