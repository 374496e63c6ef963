"""Choose the models that judge a data set's signs."""

from pathlib import Path

from tsrflow.core.io.storage import read_json
from tsrflow.inference.loading.shipped import part_folder, shipped_systems


def default_model() -> Path:
    """Return the shipped system that knows the most classes, as its features are the broadest."""

    def class_count(system: Path) -> int:
        return len(read_json(part_folder(system, "classifier") / "model.json")["labels"])

    return max(shipped_systems().values(), key=class_count)
