"""Which signs a classifier learns from and is scored on, and which classes it has."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.params.schema import SelectParams
from tsrflow.datasets.class_mapping import ids_among
from tsrflow.datasets.store import Dataset
from tsrflow.inference.recognition.protocols import NO_CLASS

_SOME_ORDER = pl.col("crop_hash").str.reverse().rank("ordinal")


def model_labels(own: Dataset, lenders: Mapping[str, Dataset], select: SelectParams) -> LabelSet:
    """Its own set's classes, and after them those that it is to learn from mixed sets."""
    labels = tuple(lb for lb in own.labels if not (own.is_drawn and lb.name == NO_KNOWN_SIGN))
    for lender in (lender for name, lender in lenders.items() if select.mix[name] == "learn"):
        ids = ids_among(lender, labels)
        new = [c for c in np.flatnonzero(ids == NO_CLASS) if lender.labels[c].name != NO_KNOWN_SIGN]
        ids[new] = len(labels) + np.arange(len(new))
        for label in (lender.labels[c] for c in new):
            mirror = None if label.mirror is None else int(ids[label.mirror])
            labels += (replace(label, mirror=mirror),)
    return labels


def in_model_ids(
    signs: pl.DataFrame, dataset: Dataset, labels: LabelSet, rejects: bool
) -> pl.DataFrame:
    """Signs of other classes are left out, unless they teach "no known sign": the id after the
    last. Those are never scored."""
    ids = ids_among(dataset, labels)
    is_unknown = np.array([rejects or label.name == NO_KNOWN_SIGN for label in dataset.labels])
    ids[(ids == NO_CLASS) & is_unknown] = len(labels)
    signs = signs.with_columns(class_id=pl.Series(ids).gather(signs["class_id"]))
    is_scored_unknown = (pl.col("class_id") == len(labels)) & (pl.col("side") != "train")
    return signs.filter(pl.col("class_id") != NO_CLASS, ~is_scored_unknown)


def at_most(samples: pl.DataFrame, per_set: int, no_sign: int) -> pl.DataFrame:
    """Of each class's training signs in each set; taken from as many groups as there are.

    "No known sign" stands for many classes, and keeps all of its signs.
    """
    turn = _SOME_ORDER.over("dataset", "class_id", "group")
    samples = samples.with_columns(turn=turn).sort("turn", pl.col("crop_hash").str.reverse(), "row")
    is_kept = pl.int_range(pl.len()).over("dataset", "class_id", "side") < per_set
    is_exempt = (pl.col("side") != "train") | (pl.col("class_id") == no_sign)
    return samples.filter(is_kept | is_exempt).drop("turn")
