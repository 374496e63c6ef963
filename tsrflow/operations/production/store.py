"""A production model: numbered versions that never change, and a `current` link to one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import atomic_folder, read_json, replace_link, write_json
from tsrflow.core.workspace import Workspace

_LINEAGE = "lineage.json"


@dataclass(frozen=True)
class Production:
    folder: Path

    @property
    def current(self) -> Path:
        return self.folder / "current"

    def lineage(self) -> dict[str, Any] | None:
        return read_json(self.current / _LINEAGE) if self.current.is_symlink() else None

    def versions(self) -> dict[str, dict[str, Any]]:
        """Each one's lineage, oldest first."""
        folders = sorted(self.folder.glob("v[0-9]*"), key=lambda path: int(path.name[1:]))
        return {folder.name: read_json(folder / _LINEAGE) for folder in folders}

    def needed_versions(self) -> set[str]:
        """The current one, its rollback, and the newest, from which numbers go on."""
        lineage = self.lineage() or {}
        return {
            *list(self.versions())[-1:],
            lineage.get("version", ""),
            lineage.get("previous", ""),
        }

    def promote(
        self, model: Path, lineage: Mapping[str, Any], export: Callable[[Path, Path], None]
    ) -> str:
        """Store a new version whole, and only then move the link to it."""
        numbers = [int(path.name[1:]) for path in self.folder.glob("v[0-9]*")]
        version = f"v{max(numbers, default=0) + 1}"
        previous = (self.lineage() or {}).get("version")
        with atomic_folder(self.folder / version) as scratch:
            export(model, scratch)
            facts = {"version": version, "previous": previous, "digest": digest_folder(model)}
            write_json(scratch / _LINEAGE, {**facts, **lineage})
        replace_link(self.current, version)
        return version

    def roll_back(self) -> str:
        lineage = self.lineage()
        if not lineage or lineage["previous"] not in self.versions():
            raise InputError(f"{self.folder} has no earlier version to go back to.")
        # Remembered, or the next run would promote the very same model again.
        write_json(
            self.folder / "withdrawn.json", {"digests": [*self.withdrawn(), lineage["digest"]]}
        )
        replace_link(self.current, lineage["previous"])
        return lineage["previous"]

    def withdrawn(self) -> list[str]:
        path = self.folder / "withdrawn.json"
        return read_json(path)["digests"] if path.exists() else []


def productions(workspace: Workspace) -> dict[str, Production]:
    links = sorted(workspace.production().glob("*/current"))
    return {link.parent.name: Production(link.parent) for link in links}
