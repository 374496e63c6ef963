"""Work out where one model fails: by kind of mistake, by slice, by class and by confusion.

All of it is on the validation split, because it guides choices and the test split must not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tsrflow.evaluation.outcomes import CORRECT, FALSE, MISCLASSIFIED, with_fixed
from tsrflow.evaluation.slices import MIN_GROUPS, Rate, Slice, ranges, score_slices

# The outcome of a correct detection that the default threshold hides.
LOW_SCORE = "low score"

NEEDS_DATA = "needs more data"
WEAK = "weak despite its data"
UNJUDGED = "too few to judge"
# A class is weak if its recall is surely below this, or below the recall over all classes.
_GOOD_RECALL = 0.9
# With this many training groups, a lack of examples is no longer the likely cause.
_PLENTY_OF_GROUPS = 100
_TRAINING_GROUP_EDGES = (5, 20, _PLENTY_OF_GROUPS)


@dataclass(frozen=True)
class Training:
    """What a classifier had of one class: its groups, its signs, and its samples per epoch."""

    groups: int = 0
    signs: int = 0
    per_epoch: int = 0


@dataclass(frozen=True)
class ClassScores:
    """One row of the table of classes.

    Attributes:
        rate: The recall on the class's validation signs, or None if it has none.
        precision: The share of correct ones among its validation predictions, if there are any.
        test_rate: The recall on its test signs, or None if it has none.
        verdict: NEEDS_DATA, WEAK, UNJUDGED, or None if nothing stands out.
    """

    class_id: int
    training: Training
    rate: Rate | None
    precision: float | None
    test_rate: Rate | None
    verdict: str | None


@dataclass(frozen=True)
class Confusion:
    """The `mistakes`, most confident first, in which signs of one class got one other class."""

    class_id: int
    predicted: int
    mistakes: pl.DataFrame


def mark_mistakes(predictions: pl.DataFrame, min_score: float) -> pl.DataFrame:
    """Add the columns `is_shown` and `is_mistake`, and an `id` that numbers the rows.

    Args:
        predictions: A model's stored predictions, with their `outcome` and `correct`.
        min_score: The score from which a prediction is shown to the user. A false box below it is
            no mistake, and a correct box below it has the outcome LOW_SCORE.
    """
    outcome = pl.col("outcome")
    is_shown = (pl.col("score") >= min_score).fill_null(False)
    is_hidden_hit = (outcome == CORRECT) & ~is_shown
    marked = predictions.drop_nulls("correct").with_columns(
        is_shown=is_shown, outcome=pl.when(is_hidden_hit).then(pl.lit(LOW_SCORE)).otherwise(outcome)
    )
    is_mistake = pl.when(outcome=FALSE).then("is_shown").otherwise(outcome != CORRECT)
    return marked.with_columns(is_mistake=is_mistake).with_row_index("id")


@dataclass(frozen=True)
class Analysis:
    """The mistakes of one classifier or system.

    Attributes:
        validation: Its validation predictions, from `mark_mistakes`, with at least one sign.
        test: Its test predictions, likewise. They are counted, and decide nothing.
        metric: Computes the model's headline score from a table of predictions.
        training: What it trained on, by class id.
        properties: The slices of each validation sign, in the order of `signs`.
    """

    validation: pl.DataFrame
    test: pl.DataFrame
    metric: Callable[[pl.DataFrame], float]
    training: Mapping[int, Training]
    properties: pl.DataFrame

    @cached_property
    def signs(self) -> pl.DataFrame:
        """The validation predictions that belong to a labelled sign."""
        return self.validation.drop_nulls("class_id")

    @cached_property
    def mistakes(self) -> pl.DataFrame:
        """The validation mistakes, with the most confident first."""
        mistakes = self.validation.filter("is_mistake")
        return mistakes.sort("score", descending=True, nulls_last=True, maintain_order=True)

    @cached_property
    def overall(self) -> Rate:
        return Rate.of(self.signs)

    @cached_property
    def score(self) -> float:
        return self.metric(self.validation)

    def gain(self, mistakes: pl.DataFrame) -> float:
        """Return how much the headline score would rise if just these mistakes were right."""
        is_fixed = self.validation["id"].is_in(mistakes["id"].implode())
        return self.metric(with_fixed(self.validation, is_fixed)) - self.score

    @cached_property
    def slices(self) -> dict[str, list[Slice]]:
        """The scores by each property in which the signs differ."""
        groups = pl.Series([self._training_of(c).groups for c in self.signs["class_id"]])
        rarity = ranges(groups, _TRAINING_GROUP_EDGES, "groups")
        return {
            values.name: score_slices(self.signs, values)
            for values in self.properties.with_columns(rarity=rarity)
            if values.n_unique() > 1
        }

    @cached_property
    def classes(self) -> list[ClassScores]:
        """The scores of each class, with the weakest first."""
        rates = _rates_by_class(self.signs)
        test_rates = _rates_by_class(self.test.drop_nulls("class_id"))
        shown = self.validation.filter("is_shown")
        precisions = dict(shown.group_by("predicted").agg(pl.col("correct").mean()).iter_rows())
        rows = [
            ClassScores(
                class_id,
                training=self._training_of(class_id),
                rate=rates.get(class_id),
                precision=precisions.get(class_id),
                test_rate=test_rates.get(class_id),
                verdict=self._verdict(class_id, rates.get(class_id)),
            )
            for class_id in sorted({*self.training, *rates, *test_rates})
        ]
        return sorted(rows, key=_urgency)

    def classes_with(self, verdict: str) -> list[ClassScores]:
        return [one for one in self.classes if one.verdict == verdict]

    @cached_property
    def confusions(self) -> list[Confusion]:
        """Every confusion. Those that occur in the most groups come first."""
        misclassified = self.mistakes.filter(outcome=MISCLASSIFIED)
        pairs = misclassified.partition_by("class_id", "predicted", as_dict=True)
        confusions = [Confusion(label, answer, rows) for (label, answer), rows in pairs.items()]
        return sorted(
            confusions, key=lambda one: (-one.mistakes["group"].n_unique(), -len(one.mistakes))
        )

    def confusion_matrix(self, class_ids: Sequence[int]) -> np.ndarray:
        """Count the signs with a box that fits, (C, C), by label and then by prediction."""
        position = {class_id: index for index, class_id in enumerate(class_ids)}
        fitting = self.signs.filter(pl.col("outcome").is_in([CORRECT, LOW_SCORE, MISCLASSIFIED]))
        counts = np.zeros((len(class_ids), len(class_ids)), int)
        for label, predicted, count in fitting.group_by("class_id", "predicted").len().iter_rows():
            if label in position and predicted in position:
                counts[position[label], position[predicted]] = count
        return counts

    def _training_of(self, class_id: int) -> Training:
        return self.training.get(class_id, Training())

    def _verdict(self, class_id: int, rate: Rate | None) -> str | None:
        if rate is None or rate.groups < MIN_GROUPS:
            return UNJUDGED
        _, highest_recall = rate.interval
        is_low = highest_recall < max(_GOOD_RECALL, self.overall.share)
        if not is_low or rate.mistake_groups < MIN_GROUPS:
            return None
        return WEAK if self._training_of(class_id).groups >= _PLENTY_OF_GROUPS else NEEDS_DATA


def _rates_by_class(signs: pl.DataFrame) -> dict[int, Rate]:
    by_class = signs.partition_by("class_id", as_dict=True)
    return {class_id: Rate.of(part) for (class_id,), part in by_class.items()}


def _urgency(scores: ClassScores) -> tuple[bool, float, float]:
    """Weak classes come first, then the others by recall, and last those that cannot be judged."""
    recall = scores.rate.share if scores.rate and scores.verdict != UNJUDGED else np.inf
    return scores.verdict not in (NEEDS_DATA, WEAK), recall, scores.training.groups
