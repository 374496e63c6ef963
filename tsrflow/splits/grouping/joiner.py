"""A union-find structure that joins images into sets, and remembers why."""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    """Two images, by their rows, whose link joined two sets."""

    first: int
    second: int
    reason: str


class Joiner:
    """Disjoint sets of the rows 0 to `count` - 1. At the start, each row is a set of its own."""

    def __init__(self, count: int) -> None:
        self._parents = list(range(count))
        self._sizes = [1] * count  # true only for a root
        self._refused: list[tuple[int, int]] = []
        self.links: list[Link] = []

    def root(self, row: int) -> int:
        """Return the row that stands for this row's set."""
        while self._parents[row] != row:
            parent = self._parents[row]
            self._parents[row] = self._parents[parent]  # shortens the path for the next search
            row = parent
        return row

    def size(self, row: int) -> int:
        """Return the size of this row's set."""
        return self._sizes[self.root(row)]

    def join(self, pairs: np.ndarray, reason: str, limit: float = np.inf) -> None:
        """Join the sets of each pair of rows, in the given order.

        Args:
            pairs: The rows, (N, 2).
            reason: The kind of link, as links.parquet stores it.
            limit: A link that would make a set larger than this is cut.
        """
        for first, second in pairs.tolist():
            small, large = self.root(first), self.root(second)
            if small == large:
                continue
            if self._sizes[small] > self._sizes[large]:
                small, large = large, small
            if self._sizes[small] + self._sizes[large] > limit:
                self._refused.append((first, second))
                continue
            self._parents[small] = large
            self._sizes[large] += self._sizes[small]
            self.links.append(Link(first, second, reason))

    def cuts(self) -> list[int]:
        """Return the first row of each cut link whose two rows are still in different sets."""
        return [first for first, second in self._refused if self.root(first) != self.root(second)]
