"""The gate on a batch of new images: it stops at wrong labels, and warns of drift.

A batch is the pictures that the ledger does not know yet. The `split` stage records them only once
they have passed, so a batch that was stopped is stopped again, and one that passed is not judged
twice, in this workspace or in a clone.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.stats import binom

from tsrflow.core.errors import counted
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.quality.checks import Suite, holds
from tsrflow.quality.gate import run_gate
from tsrflow.review.classes import judge_signs
from tsrflow.review.corrections.decisions import Decision
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.corrections.matching import are_decided
from tsrflow.review.evidence import gather_evidence
from tsrflow.review.gate_drift import drift_suite
from tsrflow.review.issues import WRONG_CLASS

# The gate passes or stops, and changes no output. So the fingerprints leave it out, and a change
# to the review's code outdates no split.
CODE_VERSION = 1

# The samples are bounded, so that the gate takes seconds whatever the size of the data set.
_MAX_NEW_SIGNS = 2000
_MAX_EARLIER_PER_CLASS = 100
_MAX_EARLIER_PER_SIGN = 3  # frames of one physical sign
# A batch whose true share of suspect labels is just at the limit passes with this probability.
_CONFIDENCE = 0.99


@dataclass(frozen=True)
class Batch:
    """The new images of a data set.

    Attributes:
        dataset: The whole data set.
        images: Per row of `dataset.images`, its `image_id`, its `place` and whether it `is_new`.
    """

    dataset: Dataset
    images: pl.DataFrame

    @property
    def size(self) -> int:
        return int(self.images["is_new"].sum())

    @property
    def name(self) -> str:
        """The batch's size and a digest of its pixels. No later batch has the same name."""
        hashes = self.dataset.images["content_hash"].filter(self.images["is_new"]).sort()
        return f"{self.size}-images-{hashlib.sha256(''.join(hashes).encode()).hexdigest()[:6]}"

    def signs(self) -> pl.DataFrame:
        """Return the signs with their `row`, `place` and `is_new`, in a fixed random order."""
        signs = self.dataset.tables.signs().with_row_index("row")
        signs = signs.join(self.images, on="image_id", maintain_order="left")
        return signs[np.random.default_rng(0).permutation(len(signs))]


def check_batch(workspace: Workspace, name: str, batch: Batch, settings: DatasetParams) -> None:
    """Compare a batch with the earlier images of the data set `name`.

    Raises:
        GateError: Too many of the batch's labels look wrong, and the user has not accepted it.
    """
    judged = judge_batch(batch, CorrectionsFile(workspace.corrections(name)).read())
    limit = suspect_limit(judged, settings.max_suspect)
    suspects = int((~judged["looks_right"]).sum())
    note(
        f"{name}: a batch of {counted(batch.size, 'new image')}, in which {suspects:,} of "
        f"{counted(len(judged), 'judged label')} look wrong. The limit is {limit:,}."
    )
    suites = [drift_suite(batch.dataset, batch.images, batch.signs())]
    if limit < len(judged):
        is_accepted = settings.accepted_batch == batch.name
        check = holds(
            "batch_labels_look_right",
            "looks_right",
            tolerance=limit / len(judged),
            severity="warning" if is_accepted else "error",
            fix=None if is_accepted else "review_or_accept_batch",
            facts={"dataset": name, "batch": batch.name},
        )
        row_names = pl.format("{} ({} looks like {})", "source", "class", "predicted_class")
        suites.insert(0, Suite("labels", judged, row_names, [check]))
    elif settings.max_suspect < 1:
        note(f"{name}: too few of the batch's labels can be judged for the gate to stop it.")
    run_gate(f"{name} batch", suites, workspace.quality("batch", name))


def judge_batch(batch: Batch, decisions: Sequence[Decision]) -> pl.DataFrame:
    """Judge a sample of the batch's labels by a classifier that learns from earlier images alone.

    If it learned from the batch too, a large batch would teach it that batch's own mistakes.

    Returns:
        One row per label that can be judged, which leaves out new classes: its `source`, `class`
        and `predicted_class`, whether it `looks_right`, and the `usual_share` of suspect labels
        among the earlier signs of its class. A label that the user has decided on looks right.
    """
    signs = batch.signs()
    # The frames of one physical sign are all judged alike, so only one of them counts.
    frame = pl.int_range(pl.len()).over("place", "class_id", "is_new")
    new = signs.filter("is_new", frame == 0).head(_MAX_NEW_SIGNS)
    earlier = signs.filter(~pl.col("is_new"), frame < _MAX_EARLIER_PER_SIGN)
    earlier = earlier.filter(pl.int_range(pl.len()).over("class_id") < _MAX_EARLIER_PER_CLASS)
    sample = pl.concat([earlier, new]).sort("row")
    if new.is_empty() or earlier.is_empty():
        return pl.DataFrame(schema={"looks_right": pl.Boolean, "usual_share": pl.Float64})

    evidence = gather_evidence(batch.dataset, batch.images, only_rows=sample["row"].to_numpy())
    verdicts = judge_signs(evidence, reference=~sample["is_new"].to_numpy())
    sample = sample.hstack(verdicts.select("predicted_class_id", "is_suspect"))
    # A rare class is misjudged more often, and a batch may well be meant to fill one up.
    usual_share = pl.col("is_suspect").filter(~pl.col("is_new")).mean().over("class_id")
    judged = sample.with_columns(usual_share=usual_share).filter("is_new")
    judged = judged.drop_nulls(["is_suspect", "usual_share"])

    names = pl.Series([label.name for label in batch.dataset.labels])
    labels = judged.select(image="source", box=pl.concat_list(CORNERS), kind=pl.lit(WRONG_CLASS))
    labels = labels.with_columns(names.gather(judged["class_id"]).alias("class"))
    is_decided = are_decided(labels.to_dicts(), decisions, batch.dataset.images)
    return judged.select(
        "source",
        labels["class"],
        "usual_share",
        predicted_class=names.gather(judged["predicted_class_id"]),
        looks_right=~judged["is_suspect"] | is_decided,
    )


def suspect_limit(judged: pl.DataFrame, max_suspect: float) -> int:
    """Return how many of `judge_batch`'s labels may look wrong.

    That is their classes' usual share plus `max_suspect`, and an allowance for chance.
    """
    if judged.is_empty():
        return 0
    share = min(judged["usual_share"].to_numpy().mean() + max_suspect, 1)
    return int(binom.ppf(_CONFIDENCE, len(judged), share))
