"""Choose a classifier's samples, and plan a balanced epoch over its training split."""

from typing import Any

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json, write_table
from tsrflow.core.labels import LabelSet, labels_to_json
from tsrflow.core.params.schema import SCRATCH, ClassifierParams, Params, SelectParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.prepare.balance import plan_balance
from tsrflow.prepare.selection import cap_per_class, model_labels, to_model_ids
from tsrflow.quality.mixed import mixed_signs
from tsrflow.quality.seen import sets_like_test_split

STAGE = Stage(
    section="classifiers",
    params=["@.dataset", "@.skip", "@.start_from", "@.select", "@.balance"],
    needs=["data/audit/{dataset}"],
    outputs={"folder": "data/balance/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Write the samples table, the epoch's plan and a summary for the classifier `name`."""
    model = params.classifiers[name]
    dataset = open_dataset(workspace, model.dataset)
    samples, labels = _gather(workspace, name, model, dataset)
    samples = _select(samples, labels, model.select)
    for split in SPLITS:
        if split not in samples["side"]:
            raise InputError(
                f"params.yaml: 'classifiers.{name}.select' leaves no {split} sign in "
                f"'{model.dataset}'. Select more signs, or add data."
            )

    # Sorted by split, so that each split is one slice of the preprocessed array.
    samples = samples.drop("fold").sort(pl.col("side").cast(pl.Enum(SPLITS)), "dataset", "row")
    plan = plan_balance(samples.filter(side="train")["class_id"].to_numpy(), model.balance)
    summary = _summary(workspace, model, dataset, samples, labels)
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "samples.parquet", samples)
        write_table(folder / "plan.parquet", plan)
        write_json(folder / "summary.json", summary)


def _gather(
    workspace: Workspace, name: str, model: ClassifierParams, dataset: Dataset
) -> tuple[pl.DataFrame, LabelSet]:
    """Return the own and auxiliary signs that the audit has cleared, and the model's classes."""
    select = model.select
    usable = read_table(workspace.data("audit", model.dataset) / "usable.parquet")
    samples = usable.filter(pl.col("dataset").is_in([model.dataset, *select.borrow]))
    for unused in sorted(set(select.borrow) - set(samples["dataset"])):
        note(
            f"{name}: No signs are borrowed from '{unused}', because that data set is absent or "
            f"shares no class name with '{model.dataset}'."
        )
    mixed = mixed_signs(workspace, model.dataset, select.mix)
    mixed_sets = {set_name: open_dataset(workspace, set_name) for set_name in mixed}
    labels = model_labels(dataset, mixed_sets, select)
    if dataset.is_from_drawings:
        # Such a set has a class for "no known sign", which is not among the model's labels.
        samples = to_model_ids(samples, dataset, labels, reject_others=False)
    parts = [samples]
    for set_name, signs in mixed.items():
        reject_others = select.mix[set_name] == "reject"
        parts.append(to_model_ids(signs, mixed_sets[set_name], labels, reject_others))
    return pl.concat(parts), labels


def _select(samples: pl.DataFrame, labels: LabelSet, select: SelectParams) -> pl.DataFrame:
    """Apply `select.shapes`, `select.fold` and `select.per_set`."""
    if select.shapes:
        chosen = [class_id for class_id, label in enumerate(labels) if label.shape in select.shapes]
        samples = samples.filter(pl.col("class_id").is_in(chosen))
    if select.fold is not None:
        # In cross-validation, that fold validates and the others train. The test split stays.
        by_fold = pl.when(fold=select.fold).then(pl.lit("validation")).otherwise(pl.lit("train"))
        samples = samples.with_columns(side=pl.when(side="test").then("side").otherwise(by_fold))
    if select.per_set:
        samples = cap_per_class(samples, select.per_set, no_known_sign=len(labels))
    return samples


def _summary(
    workspace: Workspace,
    model: ClassifierParams,
    dataset: Dataset,
    samples: pl.DataFrame,
    labels: LabelSet,
) -> dict[str, Any]:
    """Collect all else that later stages need from the data, so that they depend on no more.

    Training depends on this file. It must hold no prose, or rewording that would retrain.
    """
    audit = workspace.data("audit", model.dataset)
    used_folders = {f"data/ingest/{set_name}" for set_name in samples["dataset"].unique()}
    digests = read_json(audit / "pins.json")["pins"]
    return {
        "synthetic": dataset.synthetic,
        "from_drawings": dataset.is_from_drawings,
        "like_test_side": [] if model.start_from == SCRATCH else sets_like_test_split(audit),
        "pins": {path: digest for path, digest in digests.items() if path in used_folders},
        "labels": labels_to_json(labels),
    }
