"""`tsrflow params`: check params.yaml, and everything that it names."""

from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.preprocess import input_shape
from tsrflow.core.io.ownership import back_up
from tsrflow.core.io.storage import write_text
from tsrflow.core.io.text import decode
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import ClassifierParams, ModelParams
from tsrflow.core.workspace import Workspace
from tsrflow.models.registry import check_architecture
from tsrflow.operations.validation import check_references
from tsrflow.operations.watched_files import forget_missing_files

# dvc.yaml makes paths from these keys of a model, and DVC does not know their defaults.
_KEYS_IN_DVC_YAML = ("start_from", "mine_with")


def check_params(path: Path) -> None:
    """Raise an `InputError` for the first fault, or say that the file is valid."""
    root = path.parent
    forget_missing_files(Workspace(root))
    params = load_params(path)
    check_references(root, params)
    # Skipped models are checked too, so that a typo shows before another profile trains them.
    for section, name, model in params.models():
        where = f"{section}.{name}"
        _require_dvc_keys(model, where)
        shape = input_shape(model.preprocess) if isinstance(model, ClassifierParams) else None
        check_architecture(section, model.architecture, model.options, root, where, shape)
    _save_as_utf8(path)
    print(f"{path} is valid; the profile is {params.profile}.")


def _require_dvc_keys(model: ModelParams, where: str) -> None:
    for key, field in type(model).model_fields.items():
        if key in _KEYS_IN_DVC_YAML and key not in model.model_fields_set:
            raise InputError(
                f"params.yaml: '{where}.{key}' is missing, and DVC needs it. "
                f"Add `{key}: {field.default}`."
            )


def _save_as_utf8(path: Path) -> None:
    content = path.read_bytes()
    text, guess = decode(content)
    if content in (text.encode(), text.encode("utf-8-sig")):
        return
    original = back_up(path, Workspace(path.parent).private("backup", path.name))
    write_text(path.resolve(), text.replace("\r\n", "\n"))
    doubt = f" It was read as {guess}, so check its letters outside ASCII." if guess else ""
    print(f"Saved {path} as UTF-8, the only encoding that DVC reads.{doubt}")
    print(f"The original is kept as {original}.")
