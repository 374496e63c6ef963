"""Findings: the oddities of a data set that were fixed, left out or merely noticed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tsrflow.datasets.finding_messages import HARMLESS, render_message

_KEPT_EXAMPLES = 4  # one more than a message shows, so that it can tell that there are more


@dataclass(frozen=True)
class Finding:
    """One kind of oddity, how often it occurred, and the first few places where it did."""

    code: str
    count: int
    examples: tuple[str, ...]

    @property
    def message(self) -> str:
        return render_message(self.code, self.count, self.examples)


class Findings:
    """Counts each kind of oddity, and keeps a few examples of each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = defaultdict(list)

    def add(self, code: str, *examples: str) -> None:
        """Count one occurrence per example. With no examples, nothing is recorded.

        Args:
            code: The kind of oddity, in snake_case. `finding_messages.py` words the known codes.
            examples: Where it occurred: usually the name of a file or of a class.
        """
        for example in examples:
            self._counts[code] += 1
            kept = self._examples[code]
            if len(kept) < _KEPT_EXAMPLES and example not in kept:
                kept.append(example)

    def discard(self, *codes: str) -> None:
        """Forget the findings with these codes, if there are any."""
        for code in codes:
            self._counts.pop(code, None)
            self._examples.pop(code, None)

    def summary(self) -> list[Finding]:
        """Return every finding, ordered by code."""
        return [
            Finding(code, count, tuple(self._examples[code]))
            for code, count in sorted(self._counts.items())
        ]

    def notable(self) -> list[str]:
        """Return the messages that a user should see without asking."""
        return [finding.message for finding in self.summary() if finding.code not in HARMLESS]

    def to_json(self) -> list[dict[str, Any]]:
        """Return the form in which findings are stored. It holds no wording."""
        return [
            {"code": finding.code, "count": finding.count, "examples": list(finding.examples)}
            for finding in self.summary()
        ]


def with_messages(stored: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Turn stored findings into the form that users see.

    Args:
        stored: What `Findings.to_json` returned, or the findings of an earlier release, which
            stored each message in place of its examples.

    Returns:
        One dictionary of `code`, `count` and `message` per finding.
    """
    shown = []
    for finding in stored:
        code, count = finding["code"], finding["count"]
        message = finding.get("message") or render_message(code, count, finding["examples"])
        shown.append({"code": code, "count": count, "message": message})
    return shown
