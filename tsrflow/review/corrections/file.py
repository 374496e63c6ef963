"""A data set's corrections file, which holds one decision per line, as JSON.

The lines are sorted by image, so two branches seldom change the same place. Where they do, git's
`union` merge keeps the lines of both. Each line is complete in itself for that reason.
"""

import json
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from tsrflow.core.errors import InputError
from tsrflow.core.io.locks import locked_folder
from tsrflow.core.io.storage import write_text
from tsrflow.review.corrections.decisions import Decision, explain

_CONFLICT_MARKERS = ("<<<<<<<", "|||||||", "=======", ">>>>>>>")
_MAX_FAULTS_SHOWN = 5
# `str.splitlines` would also break at characters that a name may hold, such as U+2028.
_LINE_END = re.compile(r"\r\n|\r|\n")


class _Line(NamedTuple):
    text: str
    decision: Decision | None  # None for an empty line


@dataclass(frozen=True)
class CorrectionsFile:
    """The corrections file at `path`, which need not exist.

    Each method raises an `InputError` that names the line if the file is damaged, and then
    leaves the file as it is. Several threads and processes may use one file.
    """

    path: Path

    def read(self) -> list[Decision]:
        """Return the decisions that stand, oldest first.

        After a merge there may be several on one subject, of which the latest stands.
        """
        decisions = [line.decision for line in self._read_lines() if line.decision]
        decisions.sort(key=lambda decision: decision.time)
        latest = {decision.subject: decision for decision in decisions}
        return [decision for decision in decisions if latest[decision.subject] is decision]

    def record(self, *decisions: Decision) -> None:
        """Save decisions to disk, in place of any earlier ones on their subjects."""
        self._replace(decisions, decisions)

    def undo(self, *decisions: Decision) -> None:
        """Remove the decisions on the subjects of these, so that their issues are open again."""
        self._replace(decisions, [])

    def line_number(self, decision: Decision) -> int:
        """Return the number, from 1, of the line that holds a decision from `read`."""
        return [line.decision for line in self._read_lines()].index(decision) + 1

    def _replace(self, old: Iterable[Decision], new: Iterable[Decision]) -> None:
        subjects = {decision.subject for decision in old}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with locked_folder(self.path.parent):
            # The other lines keep their text, so that git shows only what has changed.
            kept = [
                (line.decision.image, line.text)
                for line in self._read_lines()
                if line.decision and line.decision.subject not in subjects
            ]
            for decision in new:
                place = bisect_right(kept, decision.image, key=lambda line: line[0])
                kept.insert(place, (decision.image, to_line(decision)))
            write_text(self.path, "".join(f"{text}\n" for _, text in kept))

    def _read_lines(self) -> list[_Line]:
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self.path} cannot be read ({error.strerror}).") from None
        lines = []
        faults = []
        for number, text in enumerate(_LINE_END.split(self._decode(content)), 1):
            text = text.strip().removeprefix("\ufeff")  # files that were joined have one each
            try:
                lines.append(_Line(text, Decision.model_validate_json(text) if text else None))
            except ValidationError as error:
                is_marker = text.startswith(_CONFLICT_MARKERS)
                cause = "it is left from a merge; keep both sides" if is_marker else explain(error)
                faults.append(f"{self.path}, line {number}: {cause}.")
        if faults:
            advice = "Fix or delete each such line. The file has not been changed."
            raise InputError("\n".join([*faults[:_MAX_FAULTS_SHOWN], advice]))
        return lines

    def _decode(self, content: bytes) -> str:
        # No code page is guessed, since the next decision would save a wrong guess for good.
        try:
            return content.decode(json.detect_encoding(content))
        except UnicodeDecodeError as error:
            number = error.object.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{self.path}, line {number}: it is not valid UTF-8. Fix the line, or save the "
                "file as UTF-8. The file has not been changed."
            ) from None


def to_line(decision: Decision) -> str:
    """Return the text that stands for a decision in the file."""
    fields = decision.model_dump(mode="json", by_alias=True, exclude_none=True)
    return json.dumps(fields, ensure_ascii=False)
