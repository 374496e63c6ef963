"""Save a workspace's data set, with its corrections and its splits, for other tools."""

import posixpath
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError, counted
from tsrflow.core.imaging.headers import jpeg_orientation
from tsrflow.core.imaging.images import decode, encode
from tsrflow.core.io.storage import read_table, writing
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.process.progress import note, progress
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.ingest.writing import find_source, write_dataset
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS, WITHHELD
from tsrflow.inference.outputs.layouts import write_layout
from tsrflow.inference.outputs.names import safe_name
from tsrflow.inference.outputs.samples import Sample
from tsrflow.inference.results import Detection
from tsrflow.review.corrections.applying import Corrector
from tsrflow.review.corrections.file import CorrectionsFile


def save_corrected(
    workspace: Workspace,
    name: str,
    settings: DatasetParams,
    *,
    layout: str,
    folder: Path,
    overwrite: bool = False,
) -> None:
    """Write a data set with all decisions so far, also those that the pipeline has yet to apply.

    Args:
        workspace: The workspace.
        name: The data set's name.
        settings: Its entry in params.yaml.
        layout: "yolo", "coco" or "voc".
        folder: The folder to write.
        overwrite: Whether to replace the folder even if it holds the user's files.

    Raises:
        InputError: Some images have no split yet, or the folder overlaps the data set's own.
    """
    splits = _splits(workspace, name)
    path, synthetic = find_source(workspace, name)
    _require_apart(folder, path)
    with Tree(path, settings) as tree, tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        listing = read_listing(tree)
        corrections = CorrectionsFile(workspace.corrections(name))
        corrector = Corrector(corrections, tree, listing, synthetic)
        with writing(scratch):
            ingested = workspace.data("ingest", name)
            write_dataset(tree, listing, scratch, synthetic, ingested, "pixels", corrector)
            dataset = Dataset(scratch)
            images = dataset.images.join(
                splits, on=["image_id", "content_hash"], how="left", maintain_order="left"
            )
            if images["side"].has_nulls():
                raise _not_split(name)
            saved = images.filter(pl.col("side") != WITHHELD)
            samples = _samples(dataset, saved, tree, scratch)
        write_layout(layout, folder, samples, [label.name for label in dataset.labels], overwrite)

    for message in corrector.messages():
        note(f"{name}: {message}")
    if withheld := len(images) - len(saved):
        note(f"{name}: left out {counted(withheld, 'withheld image')}, which no split may hold.")
    if layout == "yolo" and len(dataset.regions):
        note(
            f"Warning: YOLO cannot store the {counted(len(dataset.regions), 'ignore region')}, "
            "which will count as background. COCO and VOC keep them."
        )
    note(f"Wrote {counted(len(samples), 'image')} to {folder}")


def _splits(workspace: Workspace, name: str) -> pl.DataFrame:
    folder = workspace.data("split", name)
    if not folder.exists() or is_skipped(folder):
        raise _not_split(name)
    return read_table(folder / "split.parquet").select("image_id", "content_hash", "side")


def _not_split(name: str) -> InputError:
    return InputError(f"Some images of {name} have no split yet. Run `dvc repro split@{name}`.")


def _require_apart(folder: Path, source: Path) -> None:
    one, other = folder.resolve(), source.resolve()
    if one.is_relative_to(other) or other.is_relative_to(one):
        raise InputError(f"Saving to {folder} would change the files in {source}. Save elsewhere.")


def _samples(dataset: Dataset, images: pl.DataFrame, tree: Tree, scratch: Path) -> list[Sample]:
    """Copy the pictures of `images` into `scratch`, and give each its labels."""
    signs = defaultdict(list)
    for image_id, class_id, *box in dataset.boxes["image_id", "class_id", *CORNERS].iter_rows():
        signs[image_id].append(Detection(tuple(box), class_id, "", "", 1.0))
    regions = defaultdict(list)
    for image_id, class_id, *box in dataset.regions["image_id", "class_id", *CORNERS].iter_rows():
        regions[image_id].append((tuple(box), class_id))

    samples: list[Sample] = []
    stems = _unique_stems(images["source"].to_list())
    with progress("Saving images", len(images)) as advance:
        for stem, image in zip(stems, images.iter_rows(named=True), strict=True):
            content, suffix = _as_jpeg_or_png(tree.read(image["source"], IMAGE_BYTES))
            file = scratch / f"{len(samples)}{suffix}"
            file.write_bytes(content)
            sample = Sample(
                stem=stem,
                file=file,
                size=(image["width"], image["height"]),
                signs=signs[image["image_id"]],
                source=image["source"],
                split=image["side"],
                regions=regions[image["image_id"]],
            )
            samples.append(sample)
            advance(1)
    return samples


def _as_jpeg_or_png(content: bytes) -> tuple[bytes, str]:
    """Return an upright picture that every tool can read, with exactly the same pixels."""
    if content.startswith(b"\xff\xd8") and jpeg_orientation(content) == 1:
        return content, ".jpg"
    return encode(decode(content), ".png"), ".png"


def _unique_stems(sources: list[str]) -> list[str]:
    """Keep the files' names. If some are equal, all get their folders' names before them."""
    paths = [posixpath.splitext(source)[0] for source in sources]
    stems = [safe_name(posixpath.basename(path)) for path in paths]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [safe_name(path) for path in paths]
    uses = Counter(stem.casefold() for stem in stems)
    return [
        stem if uses[stem.casefold()] == 1 else f"{stem}~{number}"
        for number, stem in enumerate(stems)
    ]
