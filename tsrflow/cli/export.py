"""`tsrflow export`: write one model or system to a folder, as ONNX.

The training libraries are imported only where they are needed, so that a shipped or exported system
can be written without them.
"""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError, counted, suggest
from tsrflow.core.io.ownership import owned_folder
from tsrflow.core.io.storage import read_json
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.export.ownership import EXPORT, copy_export
from tsrflow.inference.loading.folders import kind_of
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.inference.loading.shipped import PARTS, SHIPPED_ROOT, part_folder, shipped_models

_ADVICE = "Give --out a new folder."
_CHECKED_SCENES = 256  # validation scenes on which a single graph is compared with `Recognizer`


def export_model(name: str, out: Path, small: bool) -> None:
    """Export a model of the workspace in the current folder, or a shipped one.

    Args:
        name: A model or system in params.yaml, `production/NAME` for the promoted version, a
            shipped model, or an export's folder.
        out: The folder to write. An earlier export in it is replaced, unless it was edited.
        small: Whether to shrink the files that only further training needs.
    """
    workspace = Workspace(Path())
    source = _find_source(workspace, name)
    _refuse_stored_models(workspace, out)
    with owned_folder(out, EXPORT, advice=_ADVICE) as folder:
        _export(workspace, source, folder)
        if small:
            for graph in folder.rglob(NETWORK):
                shrink(graph.parent, _drawn_sets(workspace))
    print(f"Wrote {out}")


def export_single_graph(name: str, out: Path, size: tuple[int, int]) -> None:
    """Write a system as one ONNX file, for images of this width and height. See `export_model`."""
    from tsrflow.export.single_graph.system import require_expressible
    from tsrflow.export.single_graph.writing import SYSTEM_FILE, write_single_graph

    workspace = Workspace(Path())
    source = _find_source(workspace, name)
    require_expressible(name, source)
    _refuse_stored_models(workspace, out)
    if source.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{out} holds the system itself, which would be lost. {_ADVICE}")
    with (
        owned_folder(out, EXPORT, advice=_ADVICE) as folder,
        tempfile.TemporaryDirectory() as parts,
    ):
        _export(workspace, source, Path(parts))
        scenes = _validation_scenes(_workspace_with_data(workspace, source), source)
        agreement = write_single_graph(Path(parts), size, folder / SYSTEM_FILE, scenes)
    print(f"Wrote {out / SYSTEM_FILE}")
    checked = counted(agreement.scenes, "validation scene")
    if agreement.detections:
        print(
            f"{agreement.agreed:,} of {agreement.detections:,} detections ({agreement.share:.1%}) "
            f"agree with tsrflow's own, on {checked}."
        )
    elif agreement.scenes:
        print(f"Neither it nor tsrflow finds a sign at this size in {checked}.")
    else:
        print("It was not compared with tsrflow's detections, as no validation scenes are here.")


def _find_source(workspace: Workspace, name: str) -> Path:
    """Return the folder of the model that a name means. The workspace's models come first."""
    promoted = workspace.production() / name.removeprefix("production/") / "current"
    is_trained = (workspace.model(name) / "model.json").exists()
    if promoted.exists() and not is_trained:
        return promoted.resolve()
    shipped = shipped_models()
    params_file = workspace.root / "params.yaml"
    # This comes before params.yaml is read, which the small install cannot do.
    if name in shipped and not is_trained:
        if params_file.exists():
            note(f"This workspace has not trained '{name}', so the shipped one is exported.")
        return shipped[name]
    known = _model_names(params_file) if params_file.exists() else []
    if name in known:
        try:
            return required(workspace.model(name))
        except Skipped as reason:
            raise InputError(f"'{name}' was not trained, as {reason}.") from None
    if name in shipped:  # models/ holds a leftover of a model that params.yaml no longer has
        return shipped[name]
    if (Path(name) / "model.json").is_file():
        return Path(name)
    if params_file.exists():
        raise InputError(f"params.yaml has no model or system '{name}'. {suggest(name, known)}")
    raise InputError(
        f"'{name}' is no shipped model and no model's folder, and this is no workspace. "
        f"{suggest(name, shipped)}"
    )


def _model_names(params_file: Path) -> list[str]:
    from tsrflow.core.params.load import load_params

    params = load_params(params_file)
    return [*params.classifiers, *params.detectors, *params.systems]


def _export(workspace: Workspace, source: Path, folder: Path) -> None:
    if source.is_relative_to(SHIPPED_ROOT) and kind_of(source) == "system":
        for part in PARTS:  # one of them may lie with another shipped system
            copy_export(part_folder(source, part), folder / part)
        shutil.copyfile(source / "model.json", folder / "model.json")
    elif _is_export(source):
        copy_export(source, folder)
    else:
        from tsrflow.export.exporter import Exporter

        Exporter(_workspace_with_data(workspace, source)).export(source, folder)


def _is_export(source: Path) -> bool:
    """A promoted version is an export already, unless the first release promoted it."""
    is_derived = (source / "lineage.json").exists() or "source" in read_json(source / "model.json")
    return is_derived and any(source.rglob(NETWORK))


def _validation_scenes(workspace: Workspace, system: Path) -> Iterator[np.ndarray]:
    """Yield the pixels of a system's validation scenes, if the workspace has them."""
    dataset = read_json(system / "model.json")["dataset"]
    if not all(workspace.data(stage, dataset).is_dir() for stage in ("ingest", "split")):
        return
    from tsrflow.datasets.scenes import load_scenes

    (validation,) = load_scenes(workspace, dataset, "validation")
    for scene in validation.sample(_CHECKED_SCENES, np.random.default_rng(0)):
        yield scene.pixels


def _refuse_stored_models(workspace: Workspace, out: Path) -> None:
    """Refuse the places of trained models and of promoted ones."""
    is_in_models = out.resolve().parent == workspace.model("").resolve()
    is_in_production = out.resolve().is_relative_to(workspace.production().resolve())
    if is_in_models or is_in_production:
        raise InputError(f"{out} holds something other than an export. {_ADVICE}")


def _workspace_with_data(workspace: Workspace, source: Path) -> Workspace:
    """An export is checked on validation data, which only a flow's private workspace may have."""
    lineage = source / "lineage.json"
    if lineage.exists():
        private = Workspace(workspace.private("workspaces", read_json(lineage)["profile"]))
        if private.data("audit").exists():
            return private
    return workspace


def _drawn_sets(workspace: Workspace) -> list[str]:
    from tsrflow.core.params.load import load_params
    from tsrflow.datasets.tables import DRAWN

    params_file = workspace.root / "params.yaml"
    datasets = load_params(params_file).datasets if params_file.exists() else {}
    return [name for name, dataset in datasets.items() if dataset.layout == DRAWN]


def shrink(folder: Path, drawn_sets: Collection[str] = ()) -> None:
    """Shrink the files that a CPU does not run: those for `start_from`, and a float32 classifier.

    The signs of `drawn_sets` are no longer listed as seen: nobody photographed them, so they cannot
    leak into another data set.
    """
    from tsrflow.export.quantization import store_in_float16
    from tsrflow.quality.seen import HASH_PREFIX, read_seen, write_seen
    from tsrflow.training.weights import WEIGHTS_FILE, load_arrays, save_arrays

    weights = load_arrays(folder / WEIGHTS_FILE)
    for name, array in weights.items():
        # A user's network may hold integers, or statistics that are too large for float16.
        if array.dtype.kind == "f" and (abs(array) <= np.finfo(np.float16).max).all():
            weights[name] = array.astype(np.float16)
    save_arrays(folder / WEIGHTS_FILE, weights)
    stored = read_json(folder / "model.json")
    if stored["kind"] == "classifier" and stored.get("int8", {}).get("used"):
        store_in_float16(folder / NETWORK)
    seen = read_seen(folder)
    photographed = seen.filter(~seen["dataset"].is_in(list(drawn_sets)))
    write_seen(folder, photographed.with_columns(HASH_PREFIX))
