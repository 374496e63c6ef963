"""Sets of rows that grow by links."""

import numpy as np


class Joiner:
    """A link that would make a set larger than its limit is cut."""

    def __init__(self, count: int) -> None:
        self._parents, self._sizes = list(range(count)), [1] * count
        self.links: list[tuple[int, int, str]] = []  # those that joined two sets
        self._cut: list[tuple[int, int]] = []

    def root(self, row: int) -> int:
        while (parent := self._parents[row]) != row:
            self._parents[row], row = self._parents[parent], parent
        return row

    def size(self, row: int) -> int:
        return self._sizes[self.root(row)]

    def join(self, pairs: np.ndarray, reason: str, limit: float = np.inf) -> None:
        for first, second in pairs.tolist():
            small, large = sorted(map(self.root, (first, second)), key=self._sizes.__getitem__)
            if small == large:
                continue
            if self._sizes[small] + self._sizes[large] > limit:
                self._cut.append((first, second))
                continue
            self._parents[small] = large
            self._sizes[large] += self._sizes[small]
            self.links.append((first, second, reason))

    def cuts(self) -> list[int]:
        return [first for first, second in self._cut if self.root(first) != self.root(second)]
