"""The files of a new workspace. They are the repository's own, which setup.py packs into wheels."""

from pathlib import Path

from tsrflow.core.code import PACKAGE

_PACKED = Path(__file__).with_name("files")


def template_files() -> dict[str, Path]:
    """Return the source of each file, by its path within a workspace."""
    root = _PACKED if _PACKED.is_dir() else PACKAGE.parent
    patterns = Path(__file__).with_name("manifest.txt").read_text().split()
    found = sorted(path for pattern in patterns for path in root.glob(pattern))
    return {path.relative_to(root).as_posix(): path for path in found}
