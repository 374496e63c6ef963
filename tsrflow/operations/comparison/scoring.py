"""Score several models on the same signs, on which none of them has trained.

Models are opened through `inference.loading`, so any model folder will do: a trained one, an
export, or a user's own network.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.labels import LabelSet, labels_from_json
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.comparison import ScoredModel, score_on_scenes, score_on_signs
from tsrflow.evaluation.scenes import run_system
from tsrflow.evaluation.stored_detections import StoredDetections
from tsrflow.inference.classes.mapping import ids_among
from tsrflow.inference.loading.folders import kind_of, load_classifier, load_system
from tsrflow.inference.loading.runtime import Runtime
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.operations.comparison.held_out import History

# Without int8 an export gives its trained model's results, so either can stand for the other.
_RUNTIME = Runtime(int8=False)


class NothingInCommon(InputError):
    """No sign is left on which to compare the models. The message is a clause that says why."""


@dataclass(frozen=True)
class FairScores:
    """Models' scores on the same signs, and which of the split's signs had to be left out.

    Attributes:
        models: One result per model, in the order in which they were given.
        trained_signs: The number of signs in groups on which a model has trained.
        unknown_classes: The names of the classes that have signs, but that a model lacks.
    """

    models: list[ScoredModel]
    trained_signs: int
    unknown_classes: list[str]


def score_fairly(
    history: History,
    models: Sequence[Path],
    split: str,
    classes: Collection[str] | None = None,
    detections: Mapping[Path, StoredDetections | None] | None = None,
) -> FairScores:
    """Score models on the classes that all of them know, and the groups that none has trained on.

    Args:
        history: The data set.
        models: The models' folders. They must be all classifiers or all systems.
        split: "validation" or "test".
        classes: If given, only the classes with these names are scored.
        detections: What is stored of each system's detections, by its folder. It is run only on
            the other scenes.

    Raises:
        NothingInCommon: If no such sign is left.
    """
    today = history.today
    dataset = today.dataset
    kind = kind_of(models[0])
    if kind == "system" and dataset.kind != "scenes":
        raise NothingInCommon(f"'{today.name}' holds cropped signs, but systems need road scenes")

    names = np.array([label.name for label in dataset.labels])
    is_chosen = np.isin(names, names if classes is None else list(classes))
    is_known = np.all([ids_among(dataset, labels_of(one)) != NO_CLASS for one in models], axis=0)
    in_split = today.signs.filter(pl.col("class_id").is_in(np.flatnonzero(is_chosen)), side=split)
    if in_split.is_empty():
        raise NothingInCommon(f"'{today.name}' has no {split} sign of the classes to be scored")
    unknown_classes = sorted({str(names[c]) for c in in_split["class_id"] if not is_known[c]})
    class_ids = np.flatnonzero(is_chosen & is_known).tolist()
    of_known_classes = in_split.filter(pl.col("class_id").is_in(class_ids))
    if of_known_classes.is_empty():
        raise NothingInCommon(
            f"no class of the {split} signs is known to both models ({name_some(unknown_classes)})"
        )

    trained_groups = pl.concat(history.trained_groups(folder) for folder in models)
    is_held_out = ~pl.col("group").is_in(trained_groups.implode())
    signs = of_known_classes.filter(is_held_out)
    if signs.is_empty():
        raise NothingInCommon(f"every {split} group has been trained on by one of the models")
    scenes = SceneSet(dataset, today.images.filter(is_held_out, side=split))

    def score(folder: Path) -> ScoredModel:
        if kind == "classifier":
            return score_on_signs(load_classifier(folder, _RUNTIME), dataset, signs)
        return _score_system(folder, scenes, class_ids, (detections or {}).get(folder))

    digests = [digest_folder(folder) for folder in models]
    distinct = dict(zip(digests, models, strict=True))  # a model against itself runs once
    scored = {digest: score(folder) for digest, folder in distinct.items()}
    return FairScores(
        models=[scored[digest] for digest in digests],
        trained_signs=len(of_known_classes) - len(signs),
        unknown_classes=unknown_classes,
    )


def _score_system(
    folder: Path, scenes: SceneSet, class_ids: list[int], stored: StoredDetections | None
) -> ScoredModel:
    labels = scenes.dataset.labels
    found = stored.by_content({labels[c].name: c for c in class_ids}) if stored else {}
    new_images = scenes.images.filter(~pl.col("content_hash").is_in(list(found)))
    if stored and new_images.is_empty():
        min_score = stored.min_score
    else:
        system = load_system(folder, _RUNTIME)
        min_score = system.min_score
        run = run_system("Detecting", system, SceneSet(scenes.dataset, new_images), class_ids)
        for content_hash, result in zip(new_images["content_hash"], run.results, strict=True):
            found[content_hash], _ = result
    detections = [found[content_hash] for content_hash in scenes.images["content_hash"]]
    return score_on_scenes(scenes, class_ids, detections, min_score)


def labels_of(model: Path) -> LabelSet:
    """Return the classes of a classifier or a system, without opening its networks."""
    folder = part_folder(model, "classifier") if kind_of(model) == "system" else model
    path = folder / "model.json"
    with reading(path, KeyError, TypeError):
        return labels_from_json(read_json(path)["labels"])
