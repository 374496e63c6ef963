"""Find the image that an annotation means, and those that need no annotation."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection
from urllib.parse import unquote

from tsrflow.datasets.annotations.split_names import side_of, wrapper
from tsrflow.datasets.raw.tree import DERIVED_FOLDER, Tree, folded, path_parts, stem

_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}(-|__)")
_SCENE_FOLDER = re.compile(r"^(images|imgs?)$|background|negative|empty|no.?sign", re.IGNORECASE)


class Finder:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._folders = set(map(posixpath.dirname, tree.images))
        self._folder_names = {folded(posixpath.basename(folder)) for folder in self._folders}
        self._uploads: dict[str, list[str]] = defaultdict(list)

    def named(self, annotation: str, reference: str, *folders: str) -> str | None:
        """In `folders` beside the annotation, or elsewhere, but never in place of a lost file."""
        said = folded("".join(path_parts(reference)[-2:-1]))
        for folder in (*folders, "", None):
            if folder is None:
                found = self._tree.find_anywhere(annotation, reference)
            else:
                within = "/".join(path_parts(f"{posixpath.dirname(annotation)}/{folder}"))
                found = self._tree.find_image(within, reference)
            lies_in = folded(posixpath.basename(posixpath.dirname(found or "")))
            if found and (not said or said == lies_in or said not in self._folder_names):
                return found
        return None

    def of_file(self, annotation: str, stated: str = "") -> str | None:
        """By the file's own name first: the stated one goes stale when both are renamed."""
        folder, own = posixpath.dirname(annotation), f"{stem(annotation)}.jpg"
        path = posixpath.normpath(posixpath.join(folder, stated.replace("\\", "/")))
        found = self._tree.find_image(folder, own)
        if not found and stated:
            found = self._tree.find_image(posixpath.dirname(path), posixpath.basename(path))
            found = found or self._tree.find_image(folder, stated)
        if found or folder in self._folders:
            return found
        return self._tree.find_anywhere(annotation, own) or self.named(annotation, stated)

    def uploaded(self, reference: str) -> str | None:
        """Label Studio puts a hash before an upload's name, and rewrites its odd characters."""
        if not self._uploads:
            for name in self._tree.images:
                for key in {_bare(stem(name)), _bare(_UPLOAD_PREFIX.sub("", stem(name)))}:
                    self._uploads[key].append(name)
        name = stem(unquote(reference))
        found = self._uploads.get(_bare(name), [])
        if not found and (original := _UPLOAD_PREFIX.sub("", name)) != name:
            found = [n for n in self._uploads.get(_bare(original), []) if not _is_upload(n)]
        return found[0] if len(found) == 1 else None


def _bare(name: str) -> str:
    return re.sub(r"[^\w.-]", "", folded(name).strip().replace(" ", "_"))


def _is_upload(name: str) -> bool:
    return bool(_UPLOAD_PREFIX.match(stem(name)))


def scenes_without_signs(
    tree: Tree, labelled: Collection[str], listed: Collection[str] = ()
) -> list[str]:
    """Where no annotation means no sign. Originals or previews in a folder apart do hold signs."""
    folders, outer = set(map(posixpath.dirname, [*labelled, *listed])), wrapper(tree.images)
    taken = {posixpath.splitext(name)[0] for name in labelled}

    def belongs(folder: str) -> bool:
        inner = f"{folder}/".removeprefix(outer)
        is_named = any(map(_SCENE_FOLDER.search, folder.split("/"))) or side_of(inner)
        return folder in folders or bool(is_named and not DERIVED_FOLDER.search(inner))

    kept = set(filter(belongs, set(map(posixpath.dirname, tree.images))))
    return [
        name
        for name in tree.images
        if posixpath.dirname(name) in kept and posixpath.splitext(name)[0] not in taken
    ]
