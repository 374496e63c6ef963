"""One decision on a label, as a line of the corrections file holds it."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from tsrflow.core.errors import InputError, suggest
from tsrflow.splits.ledger.entries import HASH_DIGITS

FORMAT = 1

Kind = Literal["wrong_class", "missing_box", "bad_box", "no_sign"]
Action = Literal["change", "add", "remove", "ignore", "reject"]
Verdict = Literal["accept", "reject", "unsure"]
# An issue, with the keys that `tsrflow review --json` prints.
IssueFields = Mapping[str, Any]

_Coordinate = Annotated[int, Field(ge=0, le=10**9)]
_Length = Annotated[int, Field(gt=0, le=10**9)]
_Corners = tuple[_Coordinate, _Coordinate, _Coordinate, _Coordinate]


def _require_area(box: _Corners) -> _Corners:
    x1, y1, x2, y2 = box
    if x2 <= x1 or y2 <= y1:
        raise ValueError("a box is [x1, y1, x2, y2], with x1 < x2 and y1 < y2")
    return box


_Box = Annotated[_Corners, AfterValidator(_require_area)]


class Decision(BaseModel):
    """What the user has decided about one issue.

    Attributes:
        image: The image's path within the data set, when the decision was made.
        kind: The kind of the issue.
        action: "change" gives the label `new_class`, `new_box` or both. "add" adds a label with
            them, and "remove" removes the label. "ignore" makes the box an ignore region, and
            "reject" says that the labels are right as they are.
        box: The label's box as it was. For a missing box, it is the box that was suggested.
        class_name: The label's class as it was, or None for a missing box. Its key is "class".
        time: When the decision was made. Decisions are applied in this order.
        size: The (width, height) of the image, to which the boxes refer.
        pixels: The start of the digest of the image's pixels.
        likeness: The image's likeness, by which a resized or re-encoded copy is found.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)

    image: str
    kind: Kind
    action: Action
    box: _Box
    class_name: str | None = Field(default=None, alias="class")
    new_box: _Box | None = None
    new_class: str | None = None
    time: AwareDatetime
    size: tuple[_Length, _Length]
    pixels: str = Field(pattern=f"^[0-9a-f]{{{HASH_DIGITS}}}$")
    likeness: str = Field(pattern="^[A-Za-z0-9+/]{43}=$")
    format: int = FORMAT

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.format != FORMAT:
            raise ValueError(f"it has format {self.format}, which needs a later tsrflow")
        is_missing = self.kind == "missing_box"
        if is_missing != (self.class_name is None):
            raise ValueError("every kind but missing_box needs a 'class', and that kind has none")
        if self.action in (("change", "remove") if is_missing else ("add",)):
            raise ValueError(f"the action '{self.action}' does not fit the kind '{self.kind}'")
        has_new_label = self.new_box is not None or self.new_class is not None
        if self.action == "add" and self.new_class is None:
            raise ValueError("the action 'add' needs a 'new_class'")
        if self.action == "change" and not has_new_label:
            raise ValueError("the action 'change' needs a 'new_class' or a 'new_box'")
        if self.action in ("remove", "reject") and has_new_label:
            raise ValueError(f"the action '{self.action}' takes no 'new_class' or 'new_box'")
        width, height = self.size
        for key, box in (("box", self.box), ("new_box", self.new_box)):
            if box and (box[2] > width or box[3] > height):
                raise ValueError(f"'{key}' reaches outside the image, which is {width} x {height}")
        return self

    @property
    def subject(self) -> tuple[object, ...]:
        """What the decision is about. A later decision on the same subject replaces this one."""
        return self.pixels, self.kind, self.box, self.class_name

    @property
    def verdict(self) -> Verdict:
        """The verdict from which `decide` makes this decision."""
        if self.action == "ignore":
            return "unsure"
        return "reject" if self.action == "reject" else "accept"


def decide(
    issue: IssueFields,
    image: Mapping[str, Any],
    verdict: Verdict,
    *,
    box: Sequence[float] | None = None,
    class_name: str | None = None,
) -> Decision:
    """Turn the user's verdict on an issue into a decision.

    Args:
        issue: The issue.
        image: Its row of `Dataset.images`.
        verdict: "accept" takes the suggested fix, and "unsure" makes an ignore region.
        box: A box to take instead of the suggested one, [x1, y1, x2, y2) in pixels.
        class_name: A class to take instead of the suggested one. With this or `box`, accepting
            an issue of the kind no_sign changes the label, and does not remove it.

    Raises:
        InputError: The box is empty, or a box is to be added and has no class.
    """
    size = image["width"], image["height"]
    is_missing = issue["kind"] == "missing_box"
    old_box = _in_whole_pixels(issue["suggested_box"] if is_missing else issue["box"], size)
    action: Action = "reject"
    new_box = new_class = None
    if verdict == "unsure":
        action = "ignore"
        new_box = box and _in_whole_pixels(box, size)
    elif verdict == "accept" and issue["kind"] == "no_sign" and not box and class_name is None:
        action = "remove"
    elif verdict == "accept":
        # Only what differs is stored, so that a label's class and box can be fixed separately.
        new_box = _in_whole_pixels(box or issue["suggested_box"] or old_box, size)
        new_box = None if new_box == old_box else new_box
        new_class = issue["suggested_class"] if class_name is None else class_name
        new_class = None if new_class == issue["class"] else new_class
        if is_missing:
            action = "add"
        elif new_box or new_class is not None:
            action = "change"
    fields = {
        "image": image["source"],
        "kind": issue["kind"],
        "action": action,
        "box": old_box,
        "class": issue["class"],
        "new_box": new_box,
        "new_class": new_class,
        "time": datetime.now(UTC),
        "size": size,
        "pixels": image["content_hash"][:HASH_DIGITS],
        "likeness": image["likeness"],
    }
    try:
        return Decision.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"This decision cannot be saved: {explain(error)}.") from None


def explain(error: ValidationError) -> str:
    """Say in a clause, with no full stop, what is wrong with a decision's fields."""
    # A mistyped key is reported as both unknown and missing. Only the first is of use.
    fault = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
    key = str(fault["loc"][0]) if fault["loc"] else ""
    if fault["type"] == "extra_forbidden":
        keys = [field.alias or name for name, field in Decision.model_fields.items()]
        return f"the key '{key}' is unknown ({suggest(key, keys).rstrip('.')})"
    if fault["type"] == "missing" and len(fault["loc"]) == 1:
        return f"the key '{key}' is missing"
    if fault["type"] == "json_invalid":
        return f"it is not JSON ({fault['ctx']['error'].replace('line 1 ', '')})"
    message = fault["msg"].removeprefix("Value error, ")
    return f"'{key}' is wrong ({message})" if key else message


def _in_whole_pixels(box: Sequence[float], size: tuple[int, int]) -> tuple[int, ...]:
    """Round a box, and cut it to its image."""
    limits = (*size, *size)
    return tuple(min(max(round(one), 0), limit) for one, limit in zip(box, limits, strict=True))
