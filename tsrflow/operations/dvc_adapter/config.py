"""Let a private workspace use the cache and the remotes of the user's workspace.

`dvc config` serves for neither half of this. Its `--list` prints a list of cache types in a form
that it does not read back, and it cannot write a value with a letter outside ASCII, such as a
cache in /home/jörg.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Storage:
    """Where DVC stores a workspace's outputs. All paths are absolute.

    Attributes:
        default_remote: The name of the default remote, if there is one.
        remotes: The options of each remote, such as `url`, by the remote's name.
        cache: The options of the cache. Without any, the workspace has a cache of its own.
    """

    default_remote: str | None = None
    remotes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    cache: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cache_folder(self) -> Path:
        return Path(self.cache["dir"])


def read_storage(root: Path) -> Storage:
    """Read a workspace's settings from all levels of DVC's configuration."""
    from dvc.config import Config

    config = Config(str(root / ".dvc"))
    return Storage(
        default_remote=config["core"].get("remote"),
        remotes=dict(config["remote"]),
        cache={"dir": str(root / ".dvc" / "cache"), **config["cache"]},
    )


def configure_private_workspace(root: Path, storage: Storage) -> None:
    """Write the .dvc/config.local of a workspace that has no git repository and no user."""
    from configobj import ConfigObj  # the library that DVC reads the file with

    config = ConfigObj(encoding="utf-8")
    config["core"] = {"no_scm": True, "analytics": False, "check_update": False, "autostage": False}
    if storage.default_remote:
        config["core"]["remote"] = storage.default_remote
    config["cache"] = _stated(storage.cache)
    for name, options in storage.remotes.items():
        config[f'remote "{name}"'] = _stated(options)
    with (root / ".dvc" / "config.local").open("wb") as file:
        config.write(file)


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that are None, which would be read back as the text "None"."""
    return {key: value for key, value in options.items() if value is not None}
