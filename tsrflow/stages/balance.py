"""Choose a classifier's samples, and plan an epoch over those that it trains on."""

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json, write_table
from tsrflow.core.labels import labels_to_json
from tsrflow.core.params.schema import SCRATCH, Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.prepare.balance import plan_balance
from tsrflow.prepare.selection import at_most, in_model_ids, model_labels
from tsrflow.quality.mixed import mixed_signs
from tsrflow.quality.seen import sets_like_test_split

STAGE = Stage(
    section="classifiers",
    params=["@.dataset", "@.skip", "@.start_from", "@.select", "@.balance"],
    needs=["data/audit/{dataset}"],
    outputs={"folder": "data/balance/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    model = params.classifiers[name]
    select = model.select
    dataset, audit = open_dataset(workspace, model.dataset), workspace.data("audit", model.dataset)
    samples = read_table(audit / "usable.parquet")
    samples = samples.filter(pl.col("dataset").is_in([model.dataset, *select.borrow]))
    for lender in sorted(set(select.borrow) - set(samples["dataset"])):
        note(f"{name}: '{lender}' is absent or shares no class name, so it lends no signs.")
    mixed = mixed_signs(workspace, model.dataset, select.mix)
    lenders = {lender: open_dataset(workspace, lender) for lender in mixed}
    labels = model_labels(dataset, lenders, select)
    parts = [in_model_ids(samples, dataset, labels, rejects=False) if dataset.is_drawn else samples]
    for lender, signs in mixed.items():
        parts.append(in_model_ids(signs, lenders[lender], labels, select.mix[lender] == "reject"))
    samples = pl.concat(parts)
    if select.shapes:
        chosen = [class_id for class_id, label in enumerate(labels) if label.shape in select.shapes]
        samples = samples.filter(pl.col("class_id").is_in(chosen))
    if select.fold is not None:
        by_fold = pl.when(fold=select.fold).then(pl.lit("validation")).otherwise(pl.lit("train"))
        samples = samples.with_columns(side=pl.when(side="test").then("side").otherwise(by_fold))
    if select.per_set:
        samples = at_most(samples, select.per_set, len(labels))
    for side in SPLITS:
        if side not in samples["side"]:
            raise InputError(
                f"params.yaml: 'classifiers.{name}.select' leaves no {side} sign in "
                f"'{model.dataset}'. Select more, or add data."
            )

    # Sorted by side, so that each side is one slice of the preprocessed array.
    samples = samples.drop("fold").sort(pl.col("side").cast(pl.Enum(SPLITS)), "dataset", "row")
    plan = plan_balance(samples.filter(side="train")["class_id"].to_numpy(), model.balance)
    # All else that later stages take from the data, so that they rerun for this and no more.
    lent = {f"data/ingest/{lender}" for lender in samples["dataset"].unique()}
    pins = read_json(audit / "pins.json")["pins"]
    summary = {
        "synthetic": dataset.synthetic,
        "from_drawings": dataset.is_drawn,
        "like_test_side": [] if model.start_from == SCRATCH else sets_like_test_split(audit),
        "pins": {path: digest for path, digest in pins.items() if path in lent},
        "labels": labels_to_json(labels),
    }
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "samples.parquet", samples)
        write_table(folder / "plan.parquet", plan)
        write_json(folder / "summary.json", summary)
