"""Find the trained systems that come with the package.

A shipped system is one folder in `tsrflow/inference/shipped/`, and the folder's name is the
system's name. It holds what `tsrflow export NAME --small` writes, a `MODEL_CARD.md`, and optionally
a `shipped.json`. All of its keys but `format` are optional:

    format              1, as in every stored file
    default             true in the one system that is used when no model is named
    aliases             other names for the system
    classifier_aliases  names for its classifier alone
    detector_from       the name of the shipped system whose detector it shares
    classifier_from     the same, for its classifier
"""

from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import read_json

CODE_VERSION = 1

SHIPPED_ROOT = Path(__file__).parents[1] / "shipped"
PARTS = ("detector", "classifier")  # the two models of a system
_SETTINGS = "shipped.json"


def shipped_systems() -> dict[str, Path]:
    """Return the folder of each shipped system, by the folder's name."""
    descriptions = sorted(SHIPPED_ROOT.glob("*/model.json"))
    return {path.parent.name: path.parent for path in descriptions}


def default_system() -> Path:
    """Return the folder of the shipped system that is used when no model is named."""
    defaults = [folder for folder in shipped_systems().values() if _settings(folder).get("default")]
    if len(defaults) != 1:
        raise InputError(
            f"{SHIPPED_ROOT} holds {len(defaults)} default systems. "
            f'Set "default": true in the {_SETTINGS} of exactly one, or install tsrflow again.'
        )
    return defaults[0]


def shipped_models() -> dict[str, Path]:
    """Return the folder for every name of a shipped system or classifier, aliases included."""
    systems = shipped_systems()
    aliases = {}
    for folder in systems.values():
        settings = _settings(folder)
        for alias in settings.get("aliases", []):
            aliases[alias] = folder
        for alias in settings.get("classifier_aliases", []):
            aliases[alias] = part_folder(folder, "classifier")
    return aliases | systems


def part_folder(system_folder: Path, part: str) -> Path:
    """Return the folder that holds one of a system's two models.

    Args:
        system_folder: The folder of any system: trained, exported, promoted or shipped.
        part: "detector" or "classifier".

    Returns:
        The subfolder of that name, unless the system lacks it and shares a shipped system's.
        The reference is a name and never a path, so it cannot lead out of the package.
    """
    own = system_folder / part
    if own.is_dir():
        return own
    owner = _settings(system_folder).get(f"{part}_from")
    if owner is None:
        return own
    systems = shipped_systems()
    if str(owner) not in systems:
        raise InputError(
            f"{system_folder / _SETTINGS} takes its {part} from '{owner}', "
            f"which is not a shipped system. {suggest(str(owner), systems)}"
        )
    return systems[owner] / part


def _settings(system_folder: Path) -> dict[str, Any]:
    path = system_folder / _SETTINGS
    return read_json(path) if path.is_file() else {}
