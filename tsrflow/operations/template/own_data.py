"""A params.yaml that trains on the user's own photos, drawings, or both."""

import os
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from tsrflow.core.errors import name_some
from tsrflow.core.labels import BELGIAN, GERMAN
from tsrflow.core.params.schema import SHIPPED
from tsrflow.core.process.progress import note
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import Tables
from tsrflow.inference.loading.shipped import default_system, shipped_systems
from tsrflow.operations.preflight import SHOWN_CLASSES, Preflight
from tsrflow.quality.seen import HASH_PREFIX, read_seen

_GTSDB_FRAME = 1360, 800
_WIDEST_PARENT = "world"
# A classifier that is fine-tuned on scenes has settled once it has seen about this many signs.
_SIGNS_TO_SEE = 10_000
_MIN_EPOCHS = 5
_MAX_EPOCHS = 10


def render_params(values: dict[str, Any]) -> str:
    """Return the text of params.yaml, from what `data_values` and `drawings_values` give."""
    environment = Environment(
        loader=PackageLoader(__package__, "."), trim_blocks=True, keep_trailing_newline=True
    )
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False}
    defaults = {"fine_tune": True, "parent": _WIDEST_PARENT}
    return environment.get_template("own_data.yaml.jinja").render(defaults | values)


def absolute(path: Path) -> str:
    """Return a path as params.yaml holds it."""
    return os.path.abspath(path).replace(os.sep, "/")  # noqa: PTH100 (links must stay links)


def data_values(data: Path, checked: Preflight) -> dict[str, Any]:
    """Report what the photos hold, and return what params.yaml needs to know of them."""
    listing = checked.listing
    tables = checked.tables
    note(f"{data}: {listing.layout}, with {len(tables.images):,} images.")
    classes = checked.class_names
    note(f"Classes ({len(classes):,}): {name_some(classes, limit=SHOWN_CLASSES)}")
    for message in listing.findings.notable():
        note(f"- {message}")
    overlap = _overlap_with_shipped_data(listing, tables)
    if overlap:
        note(f"Training starts from scratch: {overlap}, so the shipped weights may know its signs.")
    return {
        "path": absolute(data),
        "layout": listing.layout,
        "read_options": checked.options.model_dump(exclude_defaults=True, exclude={"layout"}),
        "scenes": listing.kind == "scenes",
        "fine_tune": not overlap,
        "parent": _choose_parent(listing, tables),
        "brief_epochs": _brief_epochs(len(tables.boxes)),
    }


def _brief_epochs(signs: int) -> int:
    """A small set has short epochs, and so gets more of them."""
    return min(max(round(_SIGNS_TO_SEE / max(signs, 1)), _MIN_EPOCHS), _MAX_EPOCHS)


def _choose_parent(listing: Listing, tables: Tables) -> str:
    """Return `world`, unless the set may be BelgiumTSC, which the default system has not seen."""
    if listing.labels == BELGIAN or _has_seen(shipped_systems()[_WIDEST_PARENT], tables):
        return SHIPPED
    return _WIDEST_PARENT


def _has_seen(system: Path, tables: Tables) -> bool:
    seen = read_seen(system).select(HASH_PREFIX)
    return not tables.boxes.select(HASH_PREFIX).join(seen, "crop_hash").is_empty()


def _overlap_with_shipped_data(listing: Listing, tables: Tables) -> str | None:
    """Return why the set may hold images that the shipped weights were trained on, if it may.

    Copies of GTSRB and GTSDB are often resized or recompressed, so hashes alone would miss them.
    """
    if _has_seen(default_system(), tables):
        return "it holds signs of GTSRB or GTSDB"
    # `detect --save` lists all of the shipped classes, whichever occur.
    if tables.boxes["class_id"].n_unique() == len(GERMAN) or listing.labels == GERMAN:
        return f"it has {len(GERMAN)} classes, as GTSRB and GTSDB do"
    if _GTSDB_FRAME in tables.images.select("width", "height").unique().rows():
        return "it has frames of GTSDB's size"
    return None
