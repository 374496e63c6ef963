"""Check the values of params.yaml that name something outside it, without importing JAX."""

import os
from pathlib import Path

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.schema import AUTO, Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.layouts import layout_names
from tsrflow.models.parents import external_parent, has_external_parent
from tsrflow.models.registry import locate_architecture
from tsrflow.operations.declarations import declared_stages


def check_references(root: Path, params: Params) -> None:
    """Raise an `InputError` for an unknown layout, architecture or `start_from`.

    The architecture and the parent of a model with `skip: true` need not exist.
    """
    layouts = [AUTO, *layout_names()]
    for name, dataset in params.datasets.items():
        if dataset.layout not in layouts:
            raise InputError(
                f"params.yaml: 'datasets.{name}.layout' is '{dataset.layout}', which no reader "
                f"is named. {suggest(dataset.layout, layouts)}"
            )
    for section, name, model in params.models():
        if not model.skip:
            locate_architecture(section, model.architecture, root, f"{section}.{name}")
        if has_external_parent(params, section, name):
            _check_marker(root, params, f"{section}.{name}.start_from", model.start_from)
            if not model.skip:
                external_parent(root, params, section, name)


def _check_marker(root: Path, params: Params, key: str, start_from: str) -> None:
    """dvc.yaml makes a file's path from `start_from`, which must not be any stage's output."""
    if start_from in params.classifiers or start_from in params.detectors:
        raise InputError(
            f"params.yaml: '{key}' names '{start_from}', but a classifier and a detector cannot "
            "start from each other. Name a model of the same kind."
        )
    marker = Workspace(Path()).model_digest(start_from).parts
    taken = {*declared_stages(), "fingerprint", "linked", "raw"}
    if marker[0] != "data" or marker[1] in taken:
        raise InputError(
            f"params.yaml: '{key}' is {start_from}, a relative path that DVC cannot follow. "
            f"Write it as {os.path.normpath(root.absolute() / start_from)}."
        )
