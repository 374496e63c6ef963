"""Label Studio's JSON and JSON-MIN: tasks, each with the annotations of one image."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qs, unquote

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.label_studio_regions import add_regions, results_of_json_min
from tsrflow.datasets.annotations.labelled_images import LabelledImage, list_labelled_images
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, is_image_name, stem
from tsrflow.datasets.registry import Precedence, Reader

_KEY_GROUPS = (
    ("result", "from_name"),
    ("data", "annotations", "result"),
    ("data", "total_annotations"),
    ("annotator", "annotation_id"),
    ("rectanglelabels",),
    ("polygonlabels",),
)


@dataclass(frozen=True)
class _Annotation:
    file: str
    place: str
    reference: str
    results: Any
    is_ground_truth: bool
    changed_at: str


class LabelStudioReader(Reader):
    title = "Label Studio"
    precedence = Precedence.TOOL
    order = 2

    def matches(self, file: Candidate) -> bool:
        return any(file.has_keys(*keys) for keys in _KEY_GROUPS)

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        images = []
        for source, annotations in self._annotations_by_image(collector).items():
            references = sorted({annotation.reference for annotation in annotations})
            if len(references) > 1:
                collector.leave_out(source, "several_uploads", " and ".join(references))
                continue
            # Reversed, so that the last in the file wins a tie.
            best = max(reversed(annotations), key=lambda one: (one.is_ground_truth, one.changed_at))
            if any(annotation.results != best.results for annotation in annotations):
                collector.findings.add("several_annotations", source)
            image = LabelledImage(source, best.place, split=split_named(stem(best.file)))
            with expecting(self.title, best.place):
                add_regions(image, best.results, collector.findings)
            images.append(image)
        return list_labelled_images(collector, images, self.title)

    def _annotations_by_image(self, collector: Collector) -> dict[str, list[_Annotation]]:
        tree = collector.tree
        by_image: dict[str, list[_Annotation]] = defaultdict(list)
        for name in self.files(tree):
            content = read_json(tree, name)
            tasks = content if isinstance(content, list) else [content]
            for number, task in enumerate(tasks, 1):
                place = f"{tree.locate(name)}, task {number}"
                with expecting(self.title, place):
                    for annotation in _finished_annotations(collector, name, place, task):
                        if source := _find_image(collector, annotation):
                            by_image[source].append(annotation)
        return by_image


def _finished_annotations(
    collector: Collector, name: str, place: str, task: Any
) -> Iterator[_Annotation]:
    data, annotations = _data_and_annotations(task)
    reference = _image_reference(data)
    if task.get("predictions"):
        collector.findings.add("predictions_ignored", reference)
    if not annotations:
        collector.findings.add("tasks_unfinished", reference)
    for annotation in annotations:
        if is_true(annotation.get("was_cancelled")) or is_true(annotation.get("skipped")):
            collector.findings.add("tasks_unfinished", reference)
            continue
        yield _Annotation(
            file=name,
            place=place,
            reference=reference,
            results=annotation["result"],
            is_ground_truth=is_true(annotation.get("ground_truth")),
            changed_at=str(annotation.get("updated_at") or annotation.get("created_at") or ""),
        )


def _data_and_annotations(task: Any) -> tuple[Any, Any]:
    if isinstance(task.get("task"), dict):  # cloud storage has one file per annotation
        return task["task"]["data"], [task]
    if isinstance(task.get("data"), dict):  # the full JSON export
        return task["data"], task.get("annotations") or task.get("completions") or []
    results = results_of_json_min(task)
    if results or task.get("annotation_id"):
        return task, [task | {"result": results}]
    return task, []


def _image_reference(data: Any) -> str:
    """Each project chooses the key under which a task has its image."""
    paths = {
        key: _path_in_address(as_text(value))
        for key, value in data.items()
        if isinstance(value, str)
    }
    images = list(filter(is_image_name, paths.values()))
    if "image" not in paths and len({stem(path) for path in images}) != 1:
        raise ValueError("its data must name exactly one image")
    return paths.get("image") or images[0]


def _path_in_address(address: str) -> str:
    """The address is an upload's, local storage's or a cloud's, which may be signed."""
    path, _, query = address.strip().partition("?")
    fields = parse_qs(query.replace("+", "%2B"))
    if "fileuri" in fields:
        return base64.urlsafe_b64decode(fields["fileuri"][0] + "==").decode()
    if not is_image_name(path):  # it is a view that serves files, such as /data/local-files/?d=
        for value, *_ in fields.values():
            if is_image_name(value):
                return value
    return re.sub(r"^\w+://", "", path)


def _find_image(collector: Collector, annotation: _Annotation) -> str | None:
    reference = annotation.reference
    for spelling in (unquote(reference), reference):
        if found := collector.resolver.by_reference(annotation.file, spelling):
            return found
    if found := collector.resolver.by_upload_name(reference):
        collector.findings.add("renamed_uploads", found)
        return found
    collector.listing.add_missing(annotation.file, unquote(reference))
    return None
