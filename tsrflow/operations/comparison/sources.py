"""What the A and B of `tsrflow compare` can be, and how their models are found.

Nothing is checked out. What a comparison needs of a revision is copied from git and from DVC's
cache into a temporary folder, which then has the layout of a workspace.
"""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tsrflow.core.errors import InputError, RunError, suggest
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import PACKS, Workspace, is_skipped
from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.stored_detections import StoredDetections, read_detections
from tsrflow.inference.loading.folders import find_model, kind_of
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.operations.dvc_adapter.config import read_storage
from tsrflow.operations.dvc_adapter.experiments import list_experiments
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, parse_lock
from tsrflow.operations.dvc_adapter.outputs import restore_folder
from tsrflow.operations.git import Repository
from tsrflow.operations.production.store import productions

WORKSPACE = "workspace"
PRODUCTION = "production"
# The stages that write the models that can be scored.
_KIND_OF_STAGE = {"evaluate_system": "system", "train": "classifier"}


@dataclass(frozen=True)
class StoredModel:
    """A model that is ready to run.

    Attributes:
        folder: Its export if there is a current one, as that opens much faster, or else itself.
        origin: The parameters and the data set's tables of its run, if they are known.
        detections: What it detected in that run, if it is a system and they were stored.
    """

    folder: Path
    origin: Workspace | None
    detections: StoredDetections | None = None

    def dataset(self) -> Dataset | None:
        """Return the tables of its data set as they were in its run, if they are known."""
        if self.origin is None:
            return None
        folder = self.origin.data("ingest", dataset_name(self.folder))
        return Dataset(folder) if (folder / "dataset.json").exists() else None

    def params(self) -> Params | None:
        """Return the parameters of its run, if they are known and this release can read them."""
        with suppress(InputError):
            return load_params(self.origin.root / "params.yaml") if self.origin else None
        return None


class Source(Protocol):
    """One side of a comparison.

    Attributes:
        title: What the user called it.
        kinds: Whether each of its models is a "system" or a "classifier", by name.
    """

    title: str
    kinds: dict[str, str]

    def open(self, name: str) -> StoredModel:
        """Return one of the models. Raises an `InputError` if its files are not here."""


def find_source(text: str, workspace: Workspace, params: Params, scratch: Path) -> Source:
    """Work out what the user means by A or B.

    Args:
        text: `workspace`, `production`, a model's folder, a git revision, an experiment or a
            model's name. They are tried in this order.
        workspace: The user's workspace.
        params: Its parameters.
        scratch: A temporary folder for what is copied out of git and the cache.
    """
    if text == WORKSPACE:
        return _WorkspaceModels(workspace, params)
    if text == PRODUCTION:
        return _ProductionModels(workspace, scratch)
    repository = Repository(workspace.root)
    folder = None
    with suppress(InputError):
        folder = find_model(text, workspace.root)
    is_path = folder is not None and Path(text).is_dir()
    commit = None if is_path else _find_commit(repository, text)
    if commit:
        return _Revision(text, commit, workspace, scratch)
    if folder:
        return ModelFolder(text, folder, workspace, scratch)
    if Path(text).exists():
        raise InputError(f"{text} has no model.json. Give a folder of models/ or exports/.")
    choices = [WORKSPACE, PRODUCTION, "HEAD", *_experiment_commits(repository)]
    raise InputError(
        f"'{text}' is not a git revision, an experiment or a model's folder. "
        f"{suggest(text, choices)}"
    )


def dataset_name(model: Path) -> str:
    """Return the name of the data set on which a model was scored in its run."""
    if not (model / "model.json").exists():  # two models that a user has put together
        model = part_folder(model, "classifier")
    return read_json(model / "model.json").get("dataset", "")


def trained_digest(model: Path) -> str:
    """Return a digest that a trained model and its exports share."""
    path = model / "model.json"
    stored = read_json(path) if path.exists() else {}
    return stored.get("source") or digest_folder(model)


class _WorkspaceModels:
    title = WORKSPACE

    def __init__(self, workspace: Workspace, params: Params) -> None:
        self._workspace = workspace
        folders = {name: workspace.model(name) for name in (*params.systems, *params.classifiers)}
        self.kinds = {
            name: kind_of(folder)
            for name, folder in folders.items()
            if (folder / "model.json").exists()
        }
        if not self.kinds:
            raise InputError("The workspace has no trained model. Run `dvc repro` first.")

    def open(self, name: str) -> StoredModel:
        return _model_in(self._workspace, name)


class _ProductionModels:
    title = PRODUCTION

    def __init__(self, workspace: Workspace, scratch: Path) -> None:
        self._workspace = workspace
        self._scratch = scratch
        # Resolved now, so that a promotion cannot change a model while it is being read.
        self._folders = {
            name: one.current.resolve() for name, one in productions(workspace).items()
        }
        self.kinds = {name: kind_of(folder) for name, folder in self._folders.items()}
        if not self.kinds:
            raise InputError(
                "No model is in production yet. Run `python -m flows.retrain` to promote the first."
            )

    def open(self, name: str) -> StoredModel:
        return _model_at(self._folders[name], self._workspace, self._scratch)


class ModelFolder:
    """A single model, which takes the name of whichever model it is compared with."""

    def __init__(self, title: str, folder: Path, workspace: Workspace, scratch: Path) -> None:
        self.title = title
        self.kind = kind_of(folder)
        if self.kind == "detector":
            raise InputError(
                f"{title} is a detector, which cannot classify signs. Give a system that uses it."
            )
        self._model = _model_at(folder, workspace, scratch)
        self.name = _name_of(folder)
        self.kinds = {self.name: self.kind}

    def open(self, name: str) -> StoredModel:
        return self._model


class _Revision:
    """A commit or an experiment. Its dvc.lock says where in the cache its outputs are."""

    def __init__(self, title: str, commit: str, workspace: Workspace, scratch: Path) -> None:
        self.title = title
        self._cache = read_storage(workspace.root).cache_folder
        self.copy = Workspace(Path(tempfile.mkdtemp(dir=scratch)))
        repository = Repository(workspace.root)

        def read(path: str) -> bytes:
            with suppress(RunError):
                return repository.read(commit, f"./{path}")
            return b""

        self._lock = parse_lock(read(LOCK_FILE))
        (self.copy.root / "params.yaml").write_bytes(read("params.yaml"))
        self.kinds = {}
        for kind_of_stage, kind in _KIND_OF_STAGE.items():
            for stage in self._lock:
                start, _, name = stage.partition("@")
                if start == kind_of_stage and not self._was_skipped(name):
                    self.kinds[name] = kind
        if not self.kinds:
            raise InputError(
                f"{title} has no trained model in its {LOCK_FILE}. Commit that file after "
                "`dvc repro`, or give `workspace` for the models that are here now."
            )

    def open(self, name: str) -> StoredModel:
        if not self._restore(f"models/{name}", lambda _: True):
            raise InputError(
                f"The model '{name}' of {self.title} is not in DVC's cache. If it was pushed, "
                "`dvc fetch --all-commits` brings a commit's files, and `dvc exp pull` an "
                "experiment's."
            )
        self._restore("exports", lambda path: path.startswith(f"{name}/"))
        self.restore_results(name, dataset_name(self.copy.model(name)))
        return _model_in(self.copy, name)

    def restore_results(self, model: str, dataset: str) -> None:
        """Copy a model's details and its data set's tables, as far as the cache has them."""
        self._restore(f"metrics/details/{model}", lambda _: True)
        self._restore(
            f"data/ingest/{dataset}",
            lambda path: path.endswith((".json", ".parquet")) and not path.startswith(PACKS),
        )

    def _was_skipped(self, name: str) -> bool:
        self._restore(f"models/{name}", lambda path: path == "skipped.json")
        return is_skipped(self.copy.model(name))

    def _restore(self, output: str, is_wanted: Callable[[str], bool]) -> bool:
        return restore_folder(self._cache, self._lock, output, self.copy.root / output, is_wanted)


def _model_in(workspace: Workspace, name: str) -> StoredModel:
    trained = workspace.model(name)
    exported = workspace.exports() / name
    is_exported = (exported / "model.json").exists()
    digest = digest_folder(trained)
    is_current = is_exported and trained_digest(exported) == digest
    detections = read_detections(workspace.details(name), digest)
    return StoredModel(exported if is_current else trained, workspace, detections)


def _model_at(folder: Path, workspace: Workspace, scratch: Path) -> StoredModel:
    """Trace a folder to its run: the experiment that its lineage names, or the workspace's."""
    lineage = folder / "lineage.json"
    commit = read_json(lineage).get("commit") if lineage.exists() else None
    if commit:
        with suppress(InputError):  # the experiment has been removed, or is another clone's
            revision = _Revision(commit, commit, workspace, scratch)
            name = _name_of(folder)
            revision.restore_results(name, dataset_name(folder))
            detections = read_detections(revision.copy.details(name), trained_digest(folder))
            return StoredModel(folder, revision.copy, detections)
    digest = trained_digest(folder)
    for path in workspace.model("").glob("*/model.json"):
        if path.parent.resolve() == folder.resolve():
            return _model_in(workspace, path.parent.name)
        if digest_folder(path.parent) == digest:
            return StoredModel(folder, workspace)
    return StoredModel(folder, origin=None)


def _name_of(folder: Path) -> str:
    """A production version, such as production/NAME/v2, has the name of the folder above it."""
    is_version = (folder / "lineage.json").exists()
    return folder.resolve().parent.name if is_version else folder.resolve().name


def _find_commit(repository: Repository, text: str) -> str | None:
    with suppress(RunError):
        return repository.git("rev-parse", "--verify", "--end-of-options", f"{text}^{{commit}}")
    return _experiment_commits(repository).get(text)


def _experiment_commits(repository: Repository) -> dict[str, str]:
    """Return each experiment's commit by its name. Of two with one name, the newer counts."""
    with suppress(RunError):  # the workspace is not a git repository
        return {one.name: one.commit for one in reversed(list_experiments(repository))}
    return {}
