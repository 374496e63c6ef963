"""`tsrflow params`: check params.yaml, and everything that it names."""

from pathlib import Path

from ruamel.yaml import YAML

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.preprocess import input_shape
from tsrflow.core.io.ownership import back_up
from tsrflow.core.io.storage import write_text
from tsrflow.core.io.text import decode
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import ClassifierParams, Params
from tsrflow.core.workspace import Workspace
from tsrflow.models.registry import check_architecture
from tsrflow.operations.validation import check_references
from tsrflow.operations.watched_files import forget_missing_files

# dvc.yaml makes paths from these keys of each section's entries.
_KEYS_IN_DVC_YAML = {
    "drawings": ("path", "backgrounds"),
    "datasets": ("path",),
    "classifiers": ("dataset", "start_from", "mine_with"),
    "detectors": ("dataset", "start_from"),
    "systems": ("dataset", "detector", "classifier"),
}


def check_params(path: Path) -> None:
    """Raise an `InputError` for the first fault, or say that the file is valid."""
    root = path.parent
    forget_missing_files(Workspace(root))
    params = load_params(path)
    check_references(root, params)
    _check_dvc_keys(path, params)
    # Skipped models are checked too, so that a typo shows before another profile trains them.
    for section, name, model in params.models():
        where = f"{section}.{name}"
        shape = input_shape(model.preprocess) if isinstance(model, ClassifierParams) else None
        check_architecture(section, model.architecture, model.options, root, where, shape)
    _save_as_utf8(path)
    print(f"{path} is valid; the profile is {params.profile}.")


def _check_dvc_keys(path: Path, params: Params) -> None:
    """DVC reads the file as it is written, so it knows neither defaults nor profiles."""
    written = YAML(typ="safe", pure=True).load(decode(path.read_bytes()).text)
    for section, keys in _KEYS_IN_DVC_YAML.items():
        for name, entry in getattr(params, section).items():
            for key in keys:
                value = written[section].get(name, {}).get(key)
                where = f"params.yaml: '{section}.{name}.{key}'"
                line = f"`{key}: {getattr(entry, key)}`"
                if value is None:
                    raise InputError(f"{where} is missing, and DVC needs it. Add {line}.")
                if isinstance(value, dict):
                    raise InputError(
                        f"{where} cannot differ by profile, as DVC reads it. Write {line}."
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
