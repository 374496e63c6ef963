"""Audit all data sets against each other, and list what each one's models may train on."""

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.digests import digests_of
from tsrflow.core.io.storage import atomic_folder, read_table, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, write_skipped
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.quality.audit import Signs, auxiliary_signs, count_matches, find_matches, usable_signs
from tsrflow.quality.mixed import mixed_table
from tsrflow.report.contact_sheet import contact_sheet

STAGE = Stage(
    params=[
        "audit",
        "datasets.*.layout",
        "classifiers.*.dataset",
        "classifiers.*.select.mix",
        "detectors.*.dataset",
        "detectors.*.mix",
    ],
    outputs={"folder": "data/audit"},
)


def run(workspace: Workspace, params: Params, _: str) -> None:
    with atomic_folder(STAGE.paths(workspace)["folder"]) as output:
        datasets, signs = {}, {}
        for name in params.datasets:
            try:
                datasets[name] = open_dataset(workspace, name)
            except Skipped as reason:
                write_skipped([output / name], str(reason))
            else:
                split = read_table(workspace.data("split", name) / "split.parquet")
                groups = read_table(workspace.data("tracks", name) / "groups.parquet")
                placed_images = split.join(groups.select("image_id", "place"), on="image_id")
                signs[name] = Signs.of(name, datasets[name], placed_images)
        mixes = {
            (model.dataset, lender) for model in params.detectors.values() for lender in model.mix
        }
        mixes |= {
            (m.dataset, lender) for m in params.classifiers.values() for lender in m.select.mix
        }
        matches = {}
        for name in signs:
            partners = {other for pair in mixes if name in pair for other in pair} - {name}
            matches[name] = find_matches(name, signs, params.audit.max_distance, partners)
        pins = {name: digests_of(workspace, [dataset.folder]) for name, dataset in datasets.items()}

        for name, dataset in datasets.items():
            usable = usable_signs(name, signs, matches)
            placed = signs[name].table["side"].is_in(SPLITS).sum()
            withheld = int(placed) - len(usable.filter(dataset=name))
            counts = count_matches(matches[name])
            title = f"{name} (synthetic)" if dataset.synthetic else name
            summary = {"synthetic": dataset.synthetic, "withheld": withheld, "matches": counts}
            write_table(output / name / "matches.parquet", matches[name])
            write_table(output / name / "usable.parquet", usable)
            mixed = [lender for lender in signs if (name, lender) in mixes]
            for lender in mixed:
                lent = auxiliary_signs(name, lender, signs, matches).select(usable.columns)
                write_table(mixed_table(output / name, lender), lent)
            lenders = sorted({*usable["dataset"], *mixed} - {name})
            pinned = dict(pin for lender in lenders for pin in pins[lender].items())
            write_json(output / name / "pins.json", {"pins": pinned})
            write_image(
                output / name / "matches.png", contact_sheet(title, matches[name], datasets)
            )
            write_json(output / name / "summary.json", summary)
            for count in counts:
                if count["side"] == "test" and count["other_side"] == "train":
                    other = "its own" if count["other_dataset"] == name else count["other_dataset"]
                    alike = counted(count["signs"], "test sign")
                    note(f"{title}: {alike} may match {other} training signs.")
            if withheld:
                note(f"{title}: withheld {counted(withheld, 'sign')} for copying a test sign.")
