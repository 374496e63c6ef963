"""Label Studio's JSON and JSON-MIN: tasks, each with annotations in percent of its image."""

import base64
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote

from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_in
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.annotations.regions import add_regions, short_results
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, stem

_FORM = "Label Studio"


class _Annotation(NamedTuple):
    rank: tuple[bool, str]  # whether it is marked as ground truth, and when it was last changed
    file: str
    place: str
    reference: str
    results: Any


def files(tree: Tree) -> list[str]:
    return files_in(tree, "label_studio")


def read(tree: Tree) -> Listing:
    collector, finder = Collector(tree, "label_studio", "scenes"), Finder(tree)
    by_image: dict[str, list[_Annotation]] = defaultdict(list)
    for name in files(tree):
        content = read_json(tree, name)
        for number, task in enumerate(content if isinstance(content, list) else [content], 1):
            with expecting(_FORM, place := f"{tree.locate(name)}, task {number}"):
                for annotation in _annotations(collector, name, place, task):
                    if source := _find(collector, finder, annotation):
                        by_image[source].append(annotation)
    images = []
    for source, annotations in by_image.items():
        if len(references := sorted({one.reference for one in annotations})) > 1:
            collector.leave_out(source, "several_uploads", " and ".join(references))
            continue
        chosen = max(reversed(annotations), key=lambda one: one.rank)
        if any(one.results != chosen.results for one in annotations):
            collector.findings.add("several_annotations", source)
        images.append(image := Marked(source, chosen.place, split_named(stem(chosen.file))))
        with expecting(_FORM, chosen.place):
            add_regions(image, chosen.results, collector.findings)
    return list_marked(collector, images)


def _annotations(collector: Collector, name: str, place: str, task: Any) -> Iterator[_Annotation]:
    if isinstance(task.get("task"), dict):  # cloud storage has a file an annotation
        data, annotations = task["task"]["data"], [task]
    elif isinstance(task.get("data"), dict):
        data, annotations = task["data"], task.get("annotations") or task.get("completions") or []
    else:
        results = short_results(task)
        is_labelled = results or task.get("annotation_id")
        data, annotations = task, [task | {"result": results}] if is_labelled else []
    reference = _reference(data)
    if task.get("predictions"):
        collector.findings.add("predictions_ignored", reference)
    if not annotations:
        collector.findings.add("tasks_unfinished", reference)
    for one in annotations:
        if is_true(one.get("was_cancelled")) or is_true(one.get("skipped")):
            collector.findings.add("tasks_unfinished", reference)
        else:
            changed = str(one.get("updated_at") or one.get("created_at") or "")
            rank = is_true(one.get("ground_truth")), changed
            yield _Annotation(rank, name, place, reference, one["result"])


def _reference(data: Any) -> str:
    """The project chooses the key under which a task has its image."""
    paths = {key: _path(as_text(value)) for key, value in data.items() if isinstance(value, str)}
    images = [path for path in paths.values() if path.lower().endswith(IMAGE_SUFFIXES)]
    if "image" not in paths and len({stem(path) for path in images}) != 1:
        raise ValueError("its data name no image or several, and only tasks of one are read")
    return paths.get("image") or images[0]


def _path(address: str) -> str:
    """From an upload, a local storage's address, or a cloud's, which may be signed."""
    path, _, query = address.strip().partition("?")
    fields = parse_qs(query.replace("+", "%2B"))
    if "fileuri" in fields:
        return base64.urlsafe_b64decode(fields["fileuri"][0] + "==").decode()
    return fields["d"][0] if "d" in fields else re.sub(r"^\w+://", "", path)


def _find(collector: Collector, finder: Finder, annotation: _Annotation) -> str | None:
    name, reference = annotation.file, annotation.reference
    if found := finder.named(name, unquote(reference)) or finder.named(name, reference):
        return found
    if found := finder.uploaded(reference):
        collector.findings.add("renamed_uploads", found)
        return found
    return collector.listing.resolved(posixpath.dirname(name), unquote(reference), None)
