"""Find a model's folder and open it: in ONNX Runtime if it is exported, or else in Flax."""

from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.inference.loading import shipped
from tsrflow.inference.loading.runtime import (
    NETWORK,
    ON_CPU,
    OnnxClassifier,
    OnnxDetector,
    Runtime,
    graph_files,
)
from tsrflow.inference.loading.shipped import PARTS, default_system, part_folder, shipped_models
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import ProposesSigns
from tsrflow.inference.recognition.system import Calibration, System


def find_model(model: str | Path | None, root: Path = Path()) -> Path:
    """Return the folder of the model that a path or a name refers to.

    A name is looked up in this order: the model in production, the export of the trained model if
    that export is up to date, the trained model, and the shipped models.

    Args:
        model: A model's folder or name, or None for the default shipped system.
        root: The workspace in which names are looked up.

    Raises:
        InputError: If there is no such model.
    """
    if model is None:
        return default_system()
    workspace = Workspace(root)
    path = Path(model)
    folder = _find_by_path(path, workspace)
    is_bare_name = path.name == str(model)
    if folder is None and is_bare_name:
        folder = _find_by_name(path.name, workspace)
    if folder is not None:
        return folder
    if path.exists():
        raise InputError(f"{path} has no model.json. Give a folder of models/ or exports/.")
    trained = {folder.name for folder in workspace.model("").glob("*") if _is_model(folder)}
    names = sorted(trained | set(shipped_models()))
    raise InputError(f"There is no model or folder '{model}'. {suggest(str(model), names)}")


def _find_by_path(path: Path, workspace: Workspace) -> Path | None:
    if _is_model(path):
        return path
    if _is_model(path / "current"):
        return (path / "current").resolve()
    if _is_shipped_root(path, workspace):
        return default_system()
    if path.name in PARTS and _is_shipped_root(path.parent, workspace):
        return part_folder(default_system(), path.name)
    return None


def _is_shipped_root(path: Path, workspace: Workspace) -> bool:
    """In earlier releases this folder, and the link models/shipped to it, was the default system.

    Both still mean that system, even where the link is gone.
    """
    link = workspace.model(shipped.SHIPPED_ROOT.name)
    return path.resolve() in (shipped.SHIPPED_ROOT.resolve(), link.resolve())


def _find_by_name(name: str, workspace: Workspace) -> Path | None:
    promoted = workspace.production() / name / "current"
    if _is_model(promoted):
        # Resolved now, so that a promotion cannot happen between the loading of its two parts.
        return promoted.resolve()
    trained = workspace.model(name)
    exported = workspace.exports() / name
    if _is_model(exported) and not _is_outdated(exported, trained):
        return exported
    if _is_model(trained):
        return trained
    if name in shipped_models():
        return shipped_models()[name]
    try:
        required(trained)
    except Skipped as reason:
        raise InputError(f"{trained} holds no model, as it was skipped: {reason}.") from None
    return None


def _is_outdated(exported: Path, trained: Path) -> bool:
    if not _is_model(trained):
        return False
    return read_json(exported / "model.json").get("source") != digest_folder(trained)


def _is_model(folder: Path) -> bool:
    # A system that a user has put together from two models has no model.json of its own.
    return (folder / "model.json").is_file() or (folder / "detector" / "model.json").is_file()


def kind_of(folder: Path) -> str:
    """Return what a model's folder holds: "classifier", "detector" or "system"."""
    if (folder / "detector").is_dir():
        return "system"
    path = folder / "model.json"
    with reading(path, KeyError):
        return read_json(path)["kind"]


def load_classifier(folder: Path, runtime: Runtime = ON_CPU) -> CropClassifier:
    """Open a classifier's folder. `runtime` applies only if the folder holds an ONNX graph."""
    if (folder / NETWORK).exists():
        return OnnxClassifier(folder, runtime)
    return _flax_models(folder).Classifier.load(folder)


def load_detector(folder: Path, runtime: Runtime = ON_CPU) -> ProposesSigns:
    """Open a detector's folder. `runtime` applies only if the folder holds an ONNX graph."""
    if (folder / NETWORK).exists():
        return OnnxDetector(folder, runtime)
    return _flax_models(folder).DetectorModel.load(folder)


def load_system(folder: Path, runtime: Runtime = ON_CPU) -> System:
    """Open a system's folder: its detector, its classifier and the calibration of their scores."""
    detector = load_detector(part_folder(folder, "detector"), runtime)
    classifier = load_classifier(part_folder(folder, "classifier"), runtime)
    path = folder / "model.json"
    if not path.exists():  # two models that a user has put together
        return System(detector, classifier)
    stored = read_json(path)
    with reading(path, KeyError, TypeError):
        return System(
            detector,
            classifier,
            calibration=Calibration(**stored["calibration"]),
            min_score=float(stored["min_score"]),
            multiply=stored.get("multiply", "scores"),
            trust_crop_above=stored.get("trust_crop_above"),
        )


def runs_in_onnx(system_folder: Path) -> bool:
    """Return whether both models of a system run in ONNX Runtime."""
    return all((part_folder(system_folder, part) / NETWORK).exists() for part in PARTS)


def weight_files(folder: Path) -> list[Path]:
    """Return the files from which a CPU reads the weights of one classifier or detector."""
    if not (folder / NETWORK).exists():
        return [folder / "weights.safetensors"]
    return [folder / file for file in graph_files(read_json(folder / "model.json")).values()]


def _flax_models(folder: Path) -> ModuleType:
    """Import the Flax models. This is the only import from a higher layer, so it is lazy."""
    if not find_spec("flax"):
        raise InputError(
            f"{folder} has no {NETWORK}, so it needs the training libraries. "
            "Install tsrflow[train], or use a network's folder from exports/."
        )
    from tsrflow.models import trained

    return trained
