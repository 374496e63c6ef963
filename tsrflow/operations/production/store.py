"""How production models are stored.

production/NAME/ holds numbered versions (v1, v2, ...), which never change, and a link `current` to
the champion. Each version is an exported model, with a lineage.json that says where it came from.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.ownership import Author, owned_folder
from tsrflow.core.io.storage import read_json, replace_link, require_link, write_json
from tsrflow.core.workspace import Workspace
from tsrflow.export.ownership import EXPORT

_VERSION = re.compile(r"v([1-9][0-9]*)")
_LINEAGE = "lineage.json"
_WITHDRAWN = "withdrawn.json"


@dataclass(frozen=True)
class Production:
    """The production folder of one model. The folder need not exist yet."""

    folder: Path

    @property
    def current(self) -> Path:
        """The link to the version that is in production."""
        return self.folder / "current"

    def lineage(self) -> dict[str, Any] | None:
        """Return the current version's lineage, or None if no model has been promoted."""
        return read_json(self.current / _LINEAGE) if self.current.is_symlink() else None

    def versions(self) -> dict[str, dict[str, Any]]:
        """Return the lineage of each stored version by its name, oldest first.

        A folder of the user's is not among them, even if it is named like a version.
        """
        paths = [self.folder / f"v{number}" / _LINEAGE for number in self._version_numbers()]
        lineages = {path.parent.name: read_json(path) for path in paths if path.is_file()}
        return {name: one for name, one in lineages.items() if one.get("version") == name}

    def has_users_files(self, version: str) -> bool:
        """Say whether the user has edited a version, added to it, or moved it behind a link."""
        folder = self.folder / version
        return folder.is_symlink() or EXPORT.author(folder) is Author.USER

    def _version_numbers(self) -> list[int]:
        matches = (_VERSION.fullmatch(path.name) for path in self.folder.glob("v*"))
        return sorted(int(match[1]) for match in matches if match)

    def needed_versions(self) -> set[str]:
        """Name the versions that must never be deleted.

        They are the current one, the one to which it would roll back, and the newest, from which
        the numbering continues.
        """
        lineage = self.lineage() or {}
        newest = list(self.versions())[-1:]
        return {*newest, lineage.get("version", ""), lineage.get("previous", "")}

    def promote(
        self, model: Path, lineage: Mapping[str, Any], export: Callable[[Path, Path], None]
    ) -> str:
        """Store a model as a new version, and only then move the link to it.

        Args:
            model: The trained model's folder.
            lineage: What to store in lineage.json, besides the version and the model's digest.
            export: A function that writes the export of a model's folder into another folder.

        Returns:
            The new version's name.
        """
        require_link(self.current)
        version = f"v{max(self._version_numbers(), default=0) + 1}"
        previous = (self.lineage() or {}).get("version")
        with owned_folder(self.folder / version, EXPORT, advice="Move it away.") as scratch:
            export(model, scratch)
            facts = {"version": version, "previous": previous, "digest": digest_folder(model)}
            write_json(scratch / _LINEAGE, {**facts, **lineage})
        replace_link(self.current, version)
        return version

    def roll_back(self) -> str:
        """Return to the version that the current one replaced, and give its name."""
        lineage = self.lineage()
        if not lineage or lineage["previous"] not in self.versions():
            raise InputError(f"{self.folder} has no earlier version to go back to.")
        # The model is remembered, or the next run would promote it again.
        write_json(self.folder / _WITHDRAWN, {"digests": [*self.withdrawn(), lineage["digest"]]})
        replace_link(self.current, lineage["previous"])
        return lineage["previous"]

    def withdrawn(self) -> list[str]:
        """Return the digests of the models that were rolled back."""
        path = self.folder / _WITHDRAWN
        return read_json(path)["digests"] if path.exists() else []


def productions(workspace: Workspace) -> dict[str, Production]:
    """Return every model that is in production, by name."""
    links = sorted(workspace.production().glob("*/current"))
    return {link.parent.name: Production(link.parent) for link in links}
