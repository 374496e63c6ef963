"""Match annotation files with the images that they refer to."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from urllib.parse import unquote

from tsrflow.datasets.annotations.split_names import SplitFolders, common_folder
from tsrflow.datasets.raw.structured import read_json
from tsrflow.datasets.raw.tree import DERIVED_FOLDER, Tree, folded, parent_name, path_parts, stem
from tsrflow.datasets.registry import file_formats

_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}(-|__)")
_SCENE_FOLDER = re.compile(r"(^|/)(images|imgs?)(/|$)", re.IGNORECASE)
_BACKGROUND_FOLDER = re.compile(r"background|negative|empty|no.?sign", re.IGNORECASE)


class ImageResolver:
    """Finds the image that an annotation means, although files were moved or renamed since.

    Each method returns the image's name in the tree, or None.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._folder_names = {folded(posixpath.basename(folder)) for folder in tree.image_folders}
        self._by_upload_name: dict[str, list[str]] = defaultdict(list)

    def by_reference(self, annotation: str, reference: str, *folders: str) -> str | None:
        """Find the image that the file `annotation` calls `reference`.

        It is looked for in `folders` beside the annotation, then beside the annotation itself,
        and then anywhere.
        """
        stated = folded(parent_name("/".join(path_parts(reference))))
        # If the folder that the reference names exists, a namesake in another is not the image.
        is_bound = stated != "" and stated in self._folder_names
        for found in filter(None, self._candidates(annotation, reference, folders)):
            if not is_bound or folded(parent_name(found)) == stated:
                return found
        return None

    def _candidates(
        self, annotation: str, reference: str, folders: Sequence[str]
    ) -> Iterator[str | None]:
        for folder in (*folders, ""):
            within = "/".join(path_parts(f"{posixpath.dirname(annotation)}/{folder}"))
            yield self._tree.find_image(within, reference)
        yield self._tree.find_anywhere(annotation, reference)

    def by_annotation_name(self, annotation: str, stated: str = "") -> str | None:
        """Find the image of a file that annotates one image, whose path it may give as `stated`.

        The file's own name comes first, because the stated one goes stale when both are renamed.
        """
        folder = posixpath.dirname(annotation)
        namesake = f"{stem(annotation)}.jpg"
        found = self._tree.find_image(folder, namesake)
        if not found and stated:
            path = posixpath.normpath(posixpath.join(folder, stated.replace("\\", "/")))
            found = self._tree.find_image(posixpath.dirname(path), posixpath.basename(path))
            found = found or self._tree.find_image(folder, stated)
        if found or folder in self._tree.image_folders:  # among images, a file means one of those
            return found
        found = self._tree.find_anywhere(annotation, namesake)
        return found or self.by_reference(annotation, stated)

    def by_upload_name(self, reference: str) -> str | None:
        """Find an upload to Label Studio, which prefixes a hash and rewrites odd characters."""
        if not self._by_upload_name:
            for image in self._tree.images:
                spellings = stem(image), _UPLOAD_PREFIX.sub("", stem(image))
                for key in set(map(_as_uploaded, spellings)):
                    self._by_upload_name[key].append(image)
        name = stem(unquote(reference))
        found = self._by_upload_name.get(_as_uploaded(name), [])
        if not found and _UPLOAD_PREFIX.match(name):
            namesakes = self._by_upload_name.get(_as_uploaded(_UPLOAD_PREFIX.sub("", name)), [])
            # An image with a different hash is a different upload.
            found = [image for image in namesakes if not _UPLOAD_PREFIX.match(stem(image))]
        return found[0] if len(found) == 1 else None


def _as_uploaded(name: str) -> str:
    return re.sub(r"[^\w.-]", "", folded(name).strip().replace(" ", "_"))


def per_image_json_files(tree: Tree, layout: str, key: str) -> list[str]:
    """Return the annotation files of a layout that has one JSON file per image.

    The file of an image with no sign may hold too little to be recognised. So if any file is
    recognised, those that are named after an image and have `key` count too. A damaged one among
    them raises an error rather than being skipped.
    """
    formats = file_formats(tree)
    if layout not in formats.values():
        return []

    def annotates_an_image(name: str) -> bool:
        if not name.lower().endswith(".json") or not tree.is_named_after_image(name):
            return False
        content = read_json(tree, name)
        return isinstance(content, dict) and key in content

    return [
        name
        for name, owner in formats.items()
        if owner == layout or (owner is None and annotates_an_image(name))
    ]


def scenes_without_signs(
    tree: Tree, labelled: Collection[str], listed: Collection[str] = ()
) -> list[str]:
    """Return the background images of a format in which no annotation means no sign.

    Folders of originals or previews are not among them, and nor is a test split in which nothing is
    labelled, since these do show signs.

    Args:
        tree: The data set's files.
        labelled: The images that have an annotation.
        listed: The images that a list of a split names.
    """
    outer = common_folder(tree.images)
    labelled_folders = set(map(posixpath.dirname, labelled))
    listed_folders = set(map(posixpath.dirname, listed))
    inner_folders = {
        posixpath.dirname(name): posixpath.dirname(name.removeprefix(outer)) for name in tree.images
    }
    split_folders = SplitFolders(inner_folders.values())
    splits = {folder: split_folders.split_of(inner) for folder, inner in inner_folders.items()}
    labelled_splits = {splits.get(folder) for folder in labelled_folders}
    labelled_stems = set(map(stem, labelled))
    stems_by_folder = defaultdict(set)
    for name in tree.images:
        stems_by_folder[posixpath.dirname(name)].add(stem(name))

    def holds_scenes(folder: str) -> bool:
        if folder in labelled_folders:
            return True
        inner = inner_folders[folder]
        if DERIVED_FOLDER.search(inner):
            return False
        if _BACKGROUND_FOLDER.search(inner):
            return True
        split = splits[folder]
        stems = stems_by_folder[folder]
        holds_copies = 2 * len(stems & labelled_stems) > len(stems)
        if holds_copies or (split == "test" and split not in labelled_splits):
            return False
        return folder in listed_folders or bool(split or _SCENE_FOLDER.search(folder))

    scene_folders = set(filter(holds_scenes, stems_by_folder))
    labelled_paths = {posixpath.splitext(name)[0] for name in labelled}
    return [
        name
        for name in tree.images
        if posixpath.dirname(name) in scene_folders
        and posixpath.splitext(name)[0] not in labelled_paths
    ]
