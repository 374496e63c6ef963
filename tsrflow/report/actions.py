"""Decide what the user should do next, and rank it by the validation score that is at stake.

Each action rests on some of the model's mistakes, which must lie in at least MIN_GROUPS groups.
Its gain is what the score would rise by if those mistakes were right.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from tsrflow.core.errors import counted
from tsrflow.evaluation.outcomes import FALSE, LOOSE, MISCLASSIFIED, MISSED
from tsrflow.evaluation.slices import MIN_GROUPS, Rate
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.report.analysis import LOW_SCORE, NEEDS_DATA, UNJUDGED, WEAK, Analysis
from tsrflow.review.issues import MISSING_BOX

_MAX_RANKED = 4
# A tenth of a point is the least that the page can show.
_MIN_GAIN = 0.001

# For a weak slice: the action's title, how its signs are described, and the advice.
_BY_SLICE = {
    "size": (
        "Add signs of the sizes that fail",
        "signs with a size of {}",
        "Add training images with signs of this size. If such signs are too small to read, "
        "film at a higher resolution.",
    ),
    "brightness": (
        "Add photos in the light that fails",
        "signs in the {}",
        "Add training images that were taken in such light.",
    ),
    "sharpness": (
        "Add photos of the sharpness that fails",
        "signs in the {}",
        "Add training images like these, or check the camera's focus and shutter speed.",
    ),
    "slant": (
        "Add signs that are seen at an angle",
        "signs with a slant of {}",
        "Add training images from the side. A badly drawn or cut-off box also looks slanted.",
    ),
    "folder": (
        "Look into the folder that fails",
        "signs from {}",
        "Check that it was labelled like the others, and add training images from its source.",
    ),
    "rarity": (
        "Collect more of the rare classes",
        "signs whose class trained on {}",
        "Photograph other physical signs of these classes. More frames of one sign add little.",
    ),
}
_MISTAKE_NOUNS = {MISSED: "a missed sign", LOOSE: "a loose box", LOW_SCORE: "a low score"}
# For the mistakes that nothing more specific explains: the title, what went wrong, and the advice.
_BY_OUTCOME = {
    MISSED: (
        "Add scenes like those with missed signs",
        "The system finds no box for {}.",
        "Look at what these scenes share, and add training scenes like them.",
    ),
    MISCLASSIFIED: (
        "Check the misclassified signs",
        "The model gives a wrong class to {}.",
        "Correct any label that is wrong, and add training images like the rest.",
    ),
    LOOSE: (
        "Check the loose boxes",
        "The box and the label overlap too little for {}.",
        "If the labels differ in what a box includes, make them agree. If they are right, add "
        "training scenes with signs of such shapes.",
    ),
    FALSE: (
        "Check the false boxes",
        "The system sees {} where nothing is labelled.",
        "Label those that are real signs. For the rest, add training scenes with such objects.",
    ),
}


@dataclass(frozen=True)
class Action:
    """One thing to do.

    Attributes:
        title: What to do, in a few words.
        evidence: What the validation split shows.
        advice: How to do it. Text between backticks is a command.
        topic: The part of the page that shows the evidence.
        class_ids: The classes that it is about.
        gain: The rise of the score, from 0 to 1. None if validation cannot measure it.
    """

    title: str
    evidence: str
    advice: str
    topic: str
    class_ids: Sequence[int] = ()
    gain: float | None = None


# An action, and the rows of `Analysis.mistakes` that it rests on.
_Finding = tuple[Action, pl.DataFrame]


def next_actions(analysis: Analysis, issues: pl.DataFrame) -> list[Action]:
    """Return the few actions with the highest gain, and then those whose gain is unknown.

    Args:
        analysis: The model's mistakes.
        issues: The label review's likely issues in the model's data set.
    """
    flagged = _on_flagged_labels(analysis.mistakes, issues)
    review = _review_action(len(issues), flagged)
    # More data cannot fix a wrong label, so no other action counts the flagged mistakes as new.
    unexplained = analysis.mistakes.join(flagged, on="id", how="anti", maintain_order="left")

    ranked = []
    findings = [*_weak_classes(analysis), *_confused_pairs(analysis), *_weak_slices(analysis)]
    for action, mistakes in sorted(findings, key=lambda finding: -(finding[0].gain or 0)):
        # Small signs are also blurred, for example, and one action for them is enough.
        if _is_enough(mistakes.join(unexplained, on="id", how="semi")):
            ranked.append(action)
            unexplained = unexplained.join(mistakes, on="id", how="anti", maintain_order="left")
    ranked += _by_outcome(analysis, unexplained)
    ranked = [action for action in _by_gain(ranked) if (action.gain or 0) >= _MIN_GAIN]
    actions = ranked[:_MAX_RANKED]

    # These two also say how far the score can be trusted, so they are never cut from the list.
    if len(issues) >= MIN_GROUPS:
        gain = analysis.gain(flagged) if _is_enough(flagged) else None
        actions.append(replace(review, gain=gain))
    actions += _unjudged_classes(analysis)
    return _by_gain(actions)


def _by_gain(actions: list[Action]) -> list[Action]:
    return sorted(actions, key=lambda action: (action.gain is None, -(action.gain or 0)))


def _is_enough(mistakes: pl.DataFrame) -> bool:
    return mistakes["group"].n_unique() >= MIN_GROUPS


def _in_groups(mistakes: pl.DataFrame, noun: str = "sign") -> str:
    """Count as in "5 signs", or "60 signs in 5 groups" if some of them share a group."""
    groups = mistakes["group"].n_unique()
    signs = counted(len(mistakes), noun)
    return signs if groups == len(mistakes) else f"{signs} in {counted(groups, 'group')}"


def _classes(count: int) -> str:
    return "1 class" if count == 1 else f"{count:,} classes"


def _on_flagged_labels(mistakes: pl.DataFrame, issues: pl.DataFrame) -> pl.DataFrame:
    """Return the mistakes that may be the label's fault, according to the review."""
    has_flagged_label = pl.col("row").is_in(issues["row"].drop_nulls().implode())
    lacks_a_label = pl.col("image_id").is_in(issues.filter(kind=MISSING_BOX)["image_id"].implode())
    return mistakes.filter(has_flagged_label | (lacks_a_label & (pl.col("outcome") == FALSE)))


def _review_action(issue_count: int, flagged: pl.DataFrame) -> Action:
    evidence = f"The review has {counted(issue_count, 'likely issue')} in all splits."
    if _is_enough(flagged):
        evidence += f" They may explain {_in_groups(flagged, 'validation mistake')}."
    advice = "Run `tsrflow review` to accept or reject each fix, and then `dvc repro`."
    return Action("Review the likely wrong labels", evidence, advice, topic="review")


def _weak_classes(analysis: Analysis) -> Iterator[_Finding]:
    wording = {
        NEEDS_DATA: (
            "Collect more data for {}",
            "Photograph other physical signs of the same kind. More frames of one sign add little.",
        ),
        WEAK: (
            "Find out what goes wrong in {}",
            "There is plenty of training data, so look for wrong labels, or for several "
            "different signs under one name.",
        ),
    }
    for verdict, (title, advice) in wording.items():
        class_ids = [one.class_id for one in analysis.classes_with(verdict)]
        if not class_ids:
            continue
        is_inside = pl.col("class_id").is_in(class_ids)
        mistakes = analysis.mistakes.filter(is_inside)
        evidence = _against_the_rest(analysis, is_inside, "such signs")
        gain = _gain_to_level_of_the_rest(analysis, is_inside)
        action = Action(title.format(_classes(len(class_ids))), evidence, advice, "classes")
        yield replace(action, class_ids=class_ids, gain=gain), mistakes


def _weak_slices(analysis: Analysis) -> Iterator[_Finding]:
    for name, slices in analysis.slices.items():
        weak = [one for one in slices if one.is_weak]
        if not weak:
            continue
        title, description, advice = _BY_SLICE[name]
        is_inside = pl.col("row").is_in([row for one in weak for row in one.rows])
        names = " or ".join(one.name for one in weak)
        evidence = _against_the_rest(analysis, is_inside, description.format(names))
        gain = _gain_to_level_of_the_rest(analysis, is_inside)
        action = Action(title, evidence, advice, topic="slices", gain=gain)
        yield action, analysis.mistakes.filter(is_inside)


def _against_the_rest(analysis: Analysis, is_inside: pl.Expr, description: str) -> str:
    inside, outside = analysis.signs.filter(is_inside), analysis.signs.filter(~is_inside)
    share = Rate.of(inside).share
    text = f"The model gets {100 * share:.0f} % of {len(inside):,} {description} right"
    if len(outside):
        text += f", against {100 * Rate.of(outside).share:.0f} % of the others"
    # A reader takes a mistake to be a wrong class, so any other main cause is named.
    outcomes = inside.filter("is_mistake")["outcome"].value_counts()
    outcome, count = outcomes.sort("count", "outcome", descending=True).row(0)
    if outcome != MISCLASSIFIED and count >= MIN_GROUPS:
        text += f". The commonest mistake is {_MISTAKE_NOUNS[outcome]}"
    return text + "."


def _gain_to_level_of_the_rest(analysis: Analysis, is_inside: pl.Expr) -> float:
    """Return the gain if some signs were no harder than the others, rather than flawless.

    Otherwise any large part of the signs would seem to be worth much, just for being large.
    """
    inside, outside = analysis.signs.filter(is_inside), analysis.signs.filter(~is_inside)
    error = 1 - Rate.of(inside).share
    usual_error = 1 - Rate.of(outside).share if len(outside) else 0
    return analysis.gain(inside.filter("is_mistake")) * (1 - usual_error / error)


def _confused_pairs(analysis: Analysis) -> Iterator[_Finding]:
    """Find the pairs of classes that are often taken for each other, in either direction."""
    both = "class_id", "predicted"
    misclassified = analysis.mistakes.filter(pl.col("predicted") != NO_CLASS, outcome=MISCLASSIFIED)
    ordered = misclassified.with_columns(
        first=pl.min_horizontal(both), second=pl.max_horizontal(both)
    )
    pairs = ordered.partition_by("first", "second", as_dict=True)
    commonest = sorted(pairs.items(), key=lambda pair: -pair[1]["group"].n_unique())
    for class_ids, mistakes in commonest[:_MAX_RANKED]:
        if _is_enough(mistakes):
            action = Action(
                "Separate two classes that are confused",
                evidence=f"The model takes one for the other in {_in_groups(mistakes)}.",
                advice="Check the labels of both. If they are right, add examples that show the "
                "difference. If the two mean the same, merge them.",
                topic="confusions",
                class_ids=class_ids,
                gain=analysis.gain(mistakes),
            )
            yield action, mistakes


def _by_outcome(analysis: Analysis, unexplained: pl.DataFrame) -> Iterator[Action]:
    for outcome, (title, evidence, advice) in _BY_OUTCOME.items():
        mistakes = unexplained.filter(outcome=outcome)
        if _is_enough(mistakes):
            is_all = len(mistakes) == len(analysis.mistakes.filter(outcome=outcome))
            signs = _in_groups(mistakes, "sign" if is_all else "further sign")
            yield Action(
                title, evidence.format(signs), advice, outcome, gain=analysis.gain(mistakes)
            )


def _unjudged_classes(analysis: Analysis) -> Iterator[Action]:
    unjudged = analysis.classes_with(UNJUDGED)
    if unjudged:
        yield Action(
            f"Add data to judge {_classes(len(unjudged))}",
            evidence=f"Each has fewer than {MIN_GROUPS} groups in validation, so the score says "
            "little about it.",
            advice="Add photos of other physical signs, or raise `split.validation`.",
            topic="classes",
            class_ids=[one.class_id for one in unjudged],
        )
