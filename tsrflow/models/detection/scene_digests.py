"""Digest what a model can learn from some scenes, so that work on equal scenes is not repeated."""

import hashlib

import polars as pl

from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.tables import CORNERS


def digest_scenes(scenes: SceneSet, *, with_classes: bool) -> bytes:
    """Return a digest of the scenes' pixels, boxes and ignore regions, in their order.

    Args:
        scenes: The scenes.
        with_classes: Whether the classes count too. If not, correcting one changes nothing.
    """
    dataset = scenes.dataset
    # Positions stand for the scenes, as a file's name changes nothing that a model sees.
    positions = scenes.images.select("image_id").with_row_index("scene")

    def in_scenes(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return table.join(positions, "image_id", maintain_order="left").select("scene", *columns)

    tables = [
        scenes.images.select("content_hash"),
        in_scenes(dataset.boxes, *CORNERS, "crop_hash"),
        in_scenes(dataset.regions, *CORNERS),
    ]
    facts: list[object] = [dataset.synthetic, dataset.is_from_drawings]
    if with_classes:
        tables.append(in_scenes(dataset.boxes, "class_id"))
        facts.append(dataset.labels)
    text = "".join([repr(facts), *(table.write_csv() for table in tables)])
    return hashlib.sha256(text.encode()).digest()
