"""Turn what the user chooses on the page into decisions in the corrections file, and back."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, FiniteFloat

from tsrflow.core.errors import InputError
from tsrflow.datasets.store import Dataset
from tsrflow.review.corrections.decisions import Decision, decide
from tsrflow.review.corrections.file import CorrectionsFile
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

    def to_json(self) -> Json:
        """Return the page's content, with the `choices` that have been made, by issue id."""
        saved = {decision.subject: decision for decision in self._corrections.read()}
        choices = {}
        for issue_id, issue in self.content.issues.items():
            decision = saved.get(self._rejection(issue).subject)
            if decision:
                choices[issue_id] = _choice_of(decision).model_dump()
        return self.content.to_json() | {"choices": choices}

    def choose(self, issue_id: str, choice: Choice) -> None:
        """Save a choice to disk, in place of any earlier one on this issue."""
        self._corrections.record(self._decision_of(choice, self._issue(issue_id)))

    def reopen(self, issue_id: str) -> None:
        """Remove the decision on an issue, if there is one."""
        self._corrections.undo(self._rejection(self._issue(issue_id)))

    def _issue(self, issue_id: str) -> Json:
        if issue_id not in self.content.issues:
            raise InputError("The review has run again and no longer has this issue. Reload.")
        return self.content.issues[issue_id]

    def _image(self, issue: Json) -> Json:
        return self._dataset.images.row(issue["image_row"], named=True)

    def _rejection(self, issue: Json) -> Decision:
        """Return the plainest decision on an issue. Every other one has the same `subject`."""
        return decide(issue, self._image(issue), "reject")

    def _decision_of(self, choice: Choice, issue: Json) -> Decision:
        names = (label.name for label in self._dataset.labels)
        if choice.class_name is not None and choice.class_name not in names:
            raise InputError(f"The data set has no class '{choice.class_name}'.")
        if choice.verdict != "remove":
            image = self._image(issue)
            return decide(
                issue, image, choice.verdict, box=choice.box, class_name=choice.class_name
            )
        if issue["box"] is None:
            raise InputError("A missing box cannot be removed. Reject it instead.")
        return self._rejection(issue).model_copy(update={"action": "remove"})


def _choice_of(decision: Decision) -> Choice:
    if decision.action == "remove":
        return Choice(verdict="remove")
    if decision.action == "reject":
        return Choice(verdict="reject")
    return Choice(
        verdict=decision.verdict,
        box=decision.new_box or decision.box,
        class_name=decision.new_class or decision.class_name,
    )
