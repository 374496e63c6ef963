"""Choose a classifier's classes, and the signs that it trains on and is scored on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.params.schema import SelectParams
from tsrflow.datasets.store import Dataset
from tsrflow.inference.classes.mapping import ids_among
from tsrflow.inference.recognition.protocols import NO_CLASS


def model_labels(
    dataset: Dataset, mixed_sets: Mapping[str, Dataset], select: SelectParams
) -> LabelSet:
    """Return a classifier's classes.

    Args:
        dataset: The classifier's own data set. Its classes come first, with their ids.
        mixed_sets: The auxiliary data sets in `select.mix`, by name. Those whose rule is "learn"
            add the classes that the model does not have yet.
        select: The classifier's `select` block.
    """
    labels = tuple(dataset.labels)
    if dataset.is_from_drawings:
        labels = tuple(label for label in labels if label.name != NO_KNOWN_SIGN)
    for name, mixed in mixed_sets.items():
        if select.mix[name] != "learn":
            continue
        model_ids = ids_among(mixed, labels)
        unmatched = np.flatnonzero(model_ids == NO_CLASS)
        new_classes = [c for c in unmatched if mixed.labels[c].name != NO_KNOWN_SIGN]
        model_ids[new_classes] = len(labels) + np.arange(len(new_classes))
        for class_id in new_classes:
            label = mixed.labels[class_id]
            mirror = None if label.mirror is None else int(model_ids[label.mirror])
            labels += (replace(label, mirror=mirror),)
    return labels


def to_model_ids(
    signs: pl.DataFrame, dataset: Dataset, labels: LabelSet, reject_others: bool
) -> pl.DataFrame:
    """Translate the column `class_id` from a data set's ids to a model's.

    Args:
        signs: Signs of `dataset`, with the columns `class_id` and `side`.
        dataset: The data set whose ids they have.
        labels: The model's classes.
        reject_others: Whether signs of classes that the model lacks become "no known sign".
            Otherwise they are dropped.

    Returns:
        The signs with the model's ids. "No known sign" has the id after the last class. It is
        never scored, so only its training signs are kept.
    """
    no_known_sign = len(labels)
    model_ids = ids_among(dataset, labels)
    is_unknown = np.array([reject_others or lb.name == NO_KNOWN_SIGN for lb in dataset.labels])
    model_ids[(model_ids == NO_CLASS) & is_unknown] = no_known_sign
    signs = signs.with_columns(class_id=pl.Series(model_ids).gather(signs["class_id"]))
    is_scored_unknown = (pl.col("class_id") == no_known_sign) & (pl.col("side") != "train")
    return signs.filter(pl.col("class_id") != NO_CLASS, ~is_scored_unknown)


def cap_per_class(samples: pl.DataFrame, limit: int, no_known_sign: int) -> pl.DataFrame:
    """Keep at most `limit` training signs per class and data set, from as many groups as possible.

    Validation and test signs are all kept. So are the signs with the id `no_known_sign`, because
    that id stands for many classes.
    """
    # The reversed hash gives an arbitrary order that is the same in every run.
    shuffled = pl.col("crop_hash").str.reverse()
    # Sorted by turn, every group gives its first sign before any group gives its second.
    turn = shuffled.rank("ordinal").over("dataset", "class_id", "group")
    samples = samples.with_columns(turn=turn).sort("turn", shuffled, "row")
    is_within_limit = pl.int_range(pl.len()).over("dataset", "class_id", "side") < limit
    is_exempt = (pl.col("side") != "train") | (pl.col("class_id") == no_known_sign)
    return samples.filter(is_within_limit | is_exempt).drop("turn")
