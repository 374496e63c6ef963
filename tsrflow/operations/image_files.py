"""Keep a data set's image files, as they came, in the output `data/image_files/NAME`.

Each file is named by its MD5, so DVC stores and pushes it once, whatever else changes. It is a copy
of the user's file and never a link to it, since the user may edit theirs and DVC makes ours
read-only.

This output alone is not marked `persist`: before each run, DVC would copy all of it to undo its
links to the cache. So DVC deletes it instead, and the stage links the files again.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table, write_json, writing
from tsrflow.core.process.progress import note, progress
from tsrflow.core.workspace import IMAGE_FILES, Workspace
from tsrflow.datasets.raw.tree import Tree
from tsrflow.operations.dvc_adapter.links import CACHE_TYPES, cache_links

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_MARKER = "images.json"  # DVC warns of an empty output


class ImageFiles:
    """The stored image files of one data set. Get one from `storing_image_files`."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        self._root = workspace.root
        self._folder = workspace.image_files(name)
        self._linked: set[Path] = set()

    def link_cached(self, tables: Path) -> None:
        """Link those files that the tables in this folder list, and that DVC's cache holds."""
        paths = self._not_linked(_listed_files(tables))
        if paths:
            with cache_links(self._root) as links:
                self._linked |= links.link(_digests(paths)) if links else set()

    def store(self, tables: Path, tree: Tree) -> None:
        """Add all files that the tables in this folder list. New ones are copied from `tree`.

        Raises:
            InputError: A file has changed since it was decoded.
        """
        self.link_cached(tables)
        sources = _listed_files(tables)
        if sources:
            _warn_if_not_an_output(self._root / "dvc.yaml")
        paths = self._not_linked(sources)
        if not paths:
            return
        with progress("Storing images", len(paths)) as advance:
            for path in paths:
                _copy(tree, sources[path.name], path)
                advance(1)
        with cache_links(self._root) as links:
            if links and links.are_kept:
                links.add(_digests(paths))
            elif links:
                note(
                    "DVC will keep a second copy of each image. To store them once, run: "
                    f"dvc config cache.type {CACHE_TYPES}"
                )

    def _not_linked(self, digests: Iterable[str]) -> list[Path]:
        return sorted({self._folder / digest for digest in digests} - self._linked)


@contextmanager
def storing_image_files(workspace: Workspace, name: str) -> Iterator[ImageFiles]:
    """Open a data set's image files for the block that replaces its ingested tables.

    The files of the earlier tables are in place during the block, and also after it if it fails.
    """
    folder = workspace.image_files(name)
    tables = workspace.data("ingest", name)
    write_json(folder / _MARKER, {})
    files = ImageFiles(workspace, name)
    files.link_cached(tables)
    try:
        yield files
    finally:
        listed = {_MARKER, *_listed_files(tables)}
        for path in folder.iterdir():
            if path.name not in listed:
                path.unlink()


def _listed_files(tables: Path) -> dict[str, str]:
    """Return the path within the data set of each stored file, by its digest."""
    try:
        images = read_table(tables / "images.parquet")
    except InputError:  # there is no earlier run, or its output is damaged
        return {}
    if "file_hash" not in images.columns:  # earlier releases stored scenes in the packs
        return {}
    return dict(images.select("file_hash", "source").drop_nulls().iter_rows())


def _warn_if_not_an_output(graph: Path) -> None:
    if graph.is_file() and IMAGE_FILES.encode() not in graph.read_bytes():
        note(
            f"Warning: dvc.yaml is of an earlier release, so `dvc push` leaves out {IMAGE_FILES}. "
            "Run `tsrflow init .` to update it."
        )


def _digests(paths: list[Path]) -> dict[Path, str]:
    return {path: path.name for path in paths}


def _copy(tree: Tree, source: str, path: Path) -> None:
    content, digest = tree.read_image(source)
    if digest != path.name:
        raise InputError(f"{tree.locate(source)} has changed while it was read. Run this again.")
    # Not `atomic_file`, which would wait for the disk once per image.
    scratch = path.with_name(f".{path.name}.partial")
    with writing(path):
        scratch.unlink(missing_ok=True)  # a killed run may have left a link to the cache here
        scratch.write_bytes(content)
    scratch.replace(path)
