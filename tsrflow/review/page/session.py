"""Turn what the user chooses on the page into decisions in the corrections file, and back."""

import threading
from typing import Literal

from pydantic import BaseModel, ConfigDict, FiniteFloat

from tsrflow.core.errors import InputError
from tsrflow.datasets.store import Dataset
from tsrflow.review.corrections.decisions import Decision, decide
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.corrections.matching import Placed, decisions_on
from tsrflow.review.page.content import Json, gather_content
from tsrflow.review.results import Review

_SCENE_SIDE = 1280


class Choice(BaseModel):
    """What the user has chosen for one issue.

    Attributes:
        verdict: "accept" gives the label `box` and `class_name`, each of which is the suggested
            one if it is None. "reject" keeps the labels as they are, "remove" removes this label,
            and "unsure" makes an ignore region of it, or of `box`.
    """

    model_config = ConfigDict(extra="forbid")

    verdict: Literal["accept", "reject", "remove", "unsure"]
    box: tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat] | None = None
    class_name: str | None = None


class Session:
    """A reviewed data set and its corrections file. The file is the only record of decisions."""

    def __init__(self, dataset: Dataset, review: Review, corrections: CorrectionsFile) -> None:
        self.content = gather_content(dataset, review, _SCENE_SIDE)
        self._dataset = dataset
        self._corrections = corrections
        self._lock = threading.Lock()

    def to_json(self) -> Json:
        """Return the page's content, with the `choices` that have been made, by issue id."""
        issues = list(self.content.issues.values())
        decisions = decisions_on(issues, self._corrections.read(), self._dataset.images)
        choices = {
            issue["id"]: self._choice_of(decision, issue).model_dump()
            for issue, decision in zip(issues, decisions, strict=True)
            if decision
        }
        return self.content.to_json() | {"choices": choices}

    def choose(self, issue_id: str, choice: Choice) -> None:
        """Save a choice to disk, in place of any earlier one on this issue."""
        issue = self._issue(issue_id)
        decision = self._decision_of(choice, issue)
        with self._lock:
            earlier = self._saved_decision(issue)
            self._corrections.record(decision)
            # One that was made before the image was renamed or resized has another subject, so
            # `record` has not replaced it. A fix that the label already has must stay.
            is_left_over = earlier and earlier.subject != decision.subject
            if earlier and is_left_over and not self._is_applied(earlier, issue):
                self._corrections.undo(earlier)

    def reopen(self, issue_id: str) -> None:
        """Remove the decision on an issue, if there is one."""
        issue = self._issue(issue_id)
        with self._lock:
            decision = self._saved_decision(issue)
            if decision:
                self._corrections.undo(decision)

    def _issue(self, issue_id: str) -> Json:
        if issue_id not in self.content.issues:
            raise InputError("The review has run again and no longer has this issue. Reload.")
        return self.content.issues[issue_id]

    def _saved_decision(self, issue: Json) -> Decision | None:
        return decisions_on([issue], self._corrections.read(), self._dataset.images)[0]

    def _decision_of(self, choice: Choice, issue: Json) -> Decision:
        names = (label.name for label in self._dataset.labels)
        if choice.class_name is not None and choice.class_name not in names:
            raise InputError(f"The data set has no class '{choice.class_name}'.")
        image = self._dataset.images.row(issue["image_row"], named=True)
        if choice.verdict != "remove":
            return decide(
                issue, image, choice.verdict, box=choice.box, class_name=choice.class_name
            )
        if issue["box"] is None:
            raise InputError("A missing box cannot be removed. Reject it instead.")
        return decide(issue, image, "reject").model_copy(update={"action": "remove"})

    def _choice_of(self, decision: Decision, issue: Json) -> Choice:
        if decision.action == "remove":
            return Choice(verdict="remove")
        if decision.action == "reject":
            return Choice(verdict="reject")
        return Choice(
            verdict=decision.verdict,
            box=self._placed(decision, issue).new_box,
            class_name=decision.new_class or issue["class"],
        )

    def _is_applied(self, decision: Decision, issue: Json) -> bool:
        """Say whether the issue is about the label as the decision has left it."""
        if decision.action != "change":
            return False
        placed = self._placed(decision, issue)
        has_old_box = placed.is_same_box(placed.box, issue["box"])
        return not (has_old_box and issue["class"] == decision.class_name)

    def _placed(self, decision: Decision, issue: Json) -> Placed:
        row = issue["image_row"]
        return Placed(decision, row, self.content.images[row]["size"])
