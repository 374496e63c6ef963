"""Find the model that `start_from` names. This module does not import JAX.

A parent is another model of the workspace, which DVC trains first, or else it is external: a
shipped system, or the folder of any trained, exported or promoted model.
"""

from pathlib import Path

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.schema import SCRATCH, ModelParams, Params
from tsrflow.core.workspace import Workspace, required
from tsrflow.inference.loading.shipped import part_folder, shipped_models, shipped_systems

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

PARENT_FILES = ("model.json", "weights.safetensors", "seen.parquet")  # all that fine-tuning reads
EXTERNAL = {"external": True}  # stands in data/pins/ where a trained model's digest would


def parent_folder(workspace: Workspace, model: ModelParams, part: str) -> Path:
    """Return the folder with the weights that a model starts from.

    Args:
        workspace: A workspace whose `fingerprint` stage has run.
        model: The model's entry in params.yaml, with a `start_from` other than `scratch`.
        part: "classifier" or "detector", whichever the model is.
    """
    marker = workspace.model_digest(model.start_from)
    if marker.exists() and read_json(marker) != EXTERNAL:
        return required(workspace.model(model.start_from))
    return _external_folder(workspace.root, model.start_from, part)


def has_external_parent(params: Params, section: str, name: str) -> bool:
    """Say whether the model `name` of a section starts from weights that DVC does not train."""
    models = getattr(params, section)
    return models[name].start_from not in (SCRATCH, *models)


def external_parent(root: Path, params: Params, section: str, name: str) -> Path:
    """Return the folder of a model's external parent, or say why `start_from` is wrong.

    Args:
        root: The workspace's folder, from which a relative path starts.
        params: Its parameters.
        section: "classifiers" or "detectors".
        name: A model of that section for which `has_external_parent` is true.
    """
    models = getattr(params, section)
    start_from = models[name].start_from
    part = section.removesuffix("s")
    key = f"'{section}.{name}.start_from'"
    folder = _external_folder(root, start_from, part)
    is_shipped = start_from in shipped_models()
    if not is_shipped and _is_pipeline_output(root, params, root / start_from):
        raise InputError(
            f"params.yaml: {key} is {start_from}, which this pipeline writes. To start from one "
            "of its models, give that model's name. To start from today's weights for good, copy "
            "them with `tsrflow export NAME --out FOLDER`, and give that folder."
        )
    if not is_shipped and not (root / start_from).exists():
        if "/" in start_from:
            raise InputError(
                f"params.yaml: {key} is {start_from}, which does not exist. Correct the path."
            )
        known = [SCRATCH, *models, *shipped_systems()]
        raise InputError(
            f"params.yaml: {key} names the unknown '{start_from}'. {suggest(start_from, known)}"
        )
    missing = [file for file in PARENT_FILES if not (folder / file).is_file()]
    if missing or read_json(folder / "model.json").get("kind") != part:
        cause = f"has no {missing[0]}" if missing else f"holds no {part}"
        raise InputError(
            f"params.yaml: {key} is {start_from}, which {cause}. Give the folder of a {part} or "
            "of a system, as models/, exports/ and production/ hold them."
        )
    return folder


def _external_folder(root: Path, start_from: str, part: str) -> Path:
    folder = shipped_models().get(start_from, root / start_from)
    if (folder / "current").is_dir():  # a production model, whose versions lie beside this link
        folder = folder / "current"
    inner = part_folder(folder, part)
    return inner if inner.is_dir() else folder


def _is_pipeline_output(root: Path, params: Params, path: Path) -> bool:
    """Such a parent would not exist in a fresh clone, and could change with its own child."""
    workspace = Workspace(root)
    names = [*params.classifiers, *params.detectors, *params.systems]
    outputs = [workspace.exports(), *map(workspace.model, names)]
    return any(path.resolve().is_relative_to(output.resolve()) for output in outputs)
