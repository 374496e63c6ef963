"""Open any model folder: in ONNX Runtime where it holds a network.onnx, or else in Flax."""

from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.inference.loading.runtime import NETWORK, ON_CPU, OnnxClassifier, OnnxDetector, Runtime
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import ProposesSigns
from tsrflow.inference.recognition.system import Calibration, System

SHIPPED_FOLDER = Path(__file__).parents[1] / "shipped"
PARTS = ("detector", "classifier")  # the folders of a system
EUROPE_FOLDER = Path(__file__).parents[1] / "shipped_europe"
_SHIPPED = {
    "shipped": SHIPPED_FOLDER,
    "realtime": SHIPPED_FOLDER,
    "signnet": SHIPPED_FOLDER / "classifier",
    "europe": EUROPE_FOLDER,
    "signnet_europe": EUROPE_FOLDER / "classifier",
}


def find_model(model: str | Path | None, root: Path = Path()) -> Path:
    """The folder that a path or a name means.

    A name means the model in production; or else the trained one, by its export if that is
    current; or else the shipped one.
    """
    workspace = Workspace(root)
    if model is None:
        return SHIPPED_FOLDER
    if _is_model(path := Path(model)):
        return path
    if _is_model(path / "current"):
        return (path / "current").resolve()
    if path.name == str(model):
        if _is_model(promoted := workspace.production() / path / "current"):
            return promoted.resolve()  # so that a promotion cannot come between its two parts
        trained, exported = workspace.model(path.name), workspace.exports() / path
        if _is_model(exported) and (
            not _is_model(trained)
            or read_json(exported / "model.json").get("source") == digest_folder(trained)
        ):
            return exported
        if _is_model(trained):
            return trained
        if path.name in _SHIPPED:
            return _SHIPPED[path.name]
        try:
            required(trained)
        except Skipped as reason:
            raise InputError(f"{trained} holds no model, as it was skipped: {reason}.") from None
    if path.exists():
        raise InputError(f"{path} has no model.json. Give a folder of models/ or exports/.")
    names = {folder.name for folder in workspace.model("").glob("*") if _is_model(folder)}
    hint = suggest(str(model), sorted(names | set(_SHIPPED)))
    raise InputError(f"There is no model or folder '{model}'. {hint}")


def _is_model(folder: Path) -> bool:
    return (folder / "model.json").is_file() or (folder / "detector" / "model.json").is_file()


def kind_of(folder: Path) -> str:
    """`classifier`, `detector` or `system`."""
    if (folder / "detector").is_dir():
        return "system"
    with reading(path := folder / "model.json", KeyError):
        return read_json(path)["kind"]


def load_classifier(folder: Path, runtime: Runtime = ON_CPU) -> CropClassifier:
    is_exported = (folder / NETWORK).exists()
    return (
        OnnxClassifier(folder, runtime) if is_exported else _in_flax(folder).Classifier.load(folder)
    )


def load_detector(folder: Path, runtime: Runtime = ON_CPU) -> ProposesSigns:
    is_exported = (folder / NETWORK).exists()
    return (
        OnnxDetector(folder, runtime)
        if is_exported
        else _in_flax(folder).DetectorModel.load(folder)
    )


def load_system(folder: Path, runtime: Runtime = ON_CPU) -> System:
    detector = load_detector(folder / "detector", runtime)
    classifier = load_classifier(folder / "classifier", runtime)
    if not (path := folder / "model.json").exists():  # two models joined by hand
        return System(detector, classifier)
    stored = read_json(path)
    with reading(path, KeyError, TypeError):
        calibration = Calibration(**stored["calibration"])
        multiply = stored.get("multiply", "scores")
        return System(detector, classifier, calibration, float(stored["min_score"]), multiply)


def _in_flax(folder: Path) -> ModuleType:
    """The one import from a floor above, which the small install never reaches."""
    if not find_spec("flax"):
        raise InputError(
            f"{folder} has no {NETWORK}, so it needs the training libraries. "
            "Install tsrflow[train], or use a network's folder from exports/."
        )
    from tsrflow.models import trained

    return trained
