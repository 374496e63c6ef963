"""CVAT's XML: shapes by image, or by track for the frames of a video."""

import posixpath
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from itertools import pairwise
from xml.etree.ElementTree import Element

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore, unread_fields
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.labelled_images import (
    LabelledBox,
    LabelledImage,
    classes_in,
    list_labelled_images,
)
from tsrflow.datasets.annotations.outlines import (
    box_around_ellipse,
    box_around_points,
    box_around_rotated,
)
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, expecting, is_true, read_xml
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_SIGNATURE = re.compile(r"^(?>.*?<annotations[\s>]).*?<(meta[\s>]|image\s|track\s)", re.DOTALL)
_NUMBERED_NAME = re.compile(r"(?P<prefix>.*?)(?P<number>[0-9]{1,9})")
_CVAT_FRAME_NAME = re.compile(r"frame_[0-9]{6}")


class CvatReader(Reader):
    title = "CVAT"
    precedence = Precedence.TOOL

    def matches(self, file: Candidate) -> bool:
        return file.has_xml(_SIGNATURE)

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        files = self.files(tree)
        images: list[LabelledImage] = []
        declared: list[str] = []
        for name in files:
            root = read_xml(tree, name)
            for label in root.iterfind("meta/*/labels/label"):
                declared.append(label.findtext("name") or "")
            for number, element in enumerate(root.iterfind("image"), 1):
                place = f"{tree.locate(name)}, image {number}"
                with expecting(self.title, place):
                    if image := _read_image(collector, name, element, place):
                        images.append(image)
            if root.find("track") is not None:
                with expecting(self.title, tree.locate(name)):
                    images += _read_video(collector, name, root, is_only_file=len(files) == 1)

        # A project also declares the labels of its lines, points and tags, which are not classes.
        used = classes_in(images)
        order = [label for label in declared if label in used]
        return list_labelled_images(collector, images, self.title, order)


def _read_image(
    collector: Collector, name: str, element: Element, place: str
) -> LabelledImage | None:
    subset = element.get("subset", "")
    source = collector.find_image(name, element.attrib["name"], f"images/{subset}", "images")
    if not source:
        return None
    size = as_size(element.get("width"), element.get("height"))
    image = LabelledImage(
        source,
        place,
        split=collector.split_in(subset) if subset else split_named(stem(name)),
        size=size,
    )
    for shape in element:
        _add_shape(collector, image, shape, shape.get("label", ""))
    return image


def _add_shape(collector: Collector, image: LabelledImage, shape: Element, label: str) -> None:
    attributes = {one.get("name", "").lower(): one.text for one in shape.iterfind("attribute")}
    if shape.tag == "tag":
        image.tags.append(label)
    elif corners := _corners(shape):
        image.boxes.append(LabelledBox(corners, label, reason_to_ignore(attributes)))
        grouped = {"group_id": int(shape.get("group_id") or 0)}
        collector.findings.add("attributes_ignored", *unread_fields(attributes | grouped))
    else:
        collector.findings.add("shapes_ignored", f"{image.source} ({shape.tag})")


def _corners(shape: Element) -> list[float] | None:
    def numbers(*keys: str) -> list[float]:
        return [float(shape.attrib[key]) for key in keys]

    angle = float(shape.get("rotation") or 0)
    if shape.tag == "box":
        return box_around_rotated(numbers("xtl", "ytl", "xbr", "ybr"), angle)
    if shape.tag == "polygon":
        return box_around_points(point.split(",") for point in shape.attrib["points"].split(";"))
    if shape.tag == "ellipse":
        return box_around_ellipse(numbers("cx", "cy"), numbers("rx", "ry"), angle)
    if shape.tag == "mask":
        left, top, width, height = numbers("left", "top", "width", "height")
        return [left, top, left + width, top + height]
    return None


def _read_video(
    collector: Collector, name: str, root: Element, is_only_file: bool
) -> list[LabelledImage]:
    tree = collector.tree
    tracks = root.findall("track")
    if len({track.get("task_id") for track in tracks}) > 1:
        raise InputError(
            f"{tree.locate(name)} has tracks of several videos, whose frames cannot be told apart. "
            "Export each task by itself, or the project as 'CVAT for images'."
        )
    size = as_size(
        root.findtext("meta//original_size/width"), root.findtext("meta//original_size/height")
    )
    split = split_named(tracks[0].get("subset") or root.findtext("meta/*/subset") or stem(name))
    first = int(root.findtext("meta//start_frame") or 0)
    last = int(root.findtext("meta//stop_frame") or 10**9)
    step = int((root.findtext("meta//frame_filter") or "").partition("step=")[2] or 1)
    frames = {
        number: LabelledImage(source, f"{tree.locate(name)}, frame {number}", split, size)
        for number, source in _frame_files(tree, name, first, is_only_file).items()
    }

    in_order = sorted(frames)
    spans = []
    skipped: set[int] = set()
    for track in tracks:
        skipped |= _skipped_frames(track, in_order)
        numbers = []
        for shape in track:
            if "frame" not in shape.attrib or is_true(shape.get("outside")):
                continue
            number = int(shape.attrib["frame"])
            numbers.append(number)
            if number in frames:
                _add_shape(collector, frames[number], shape, track.attrib["label"])
            else:
                collector.listing.add_missing(name, f"frame_{number:06}")
        if len(numbers) > 1:  # a lone shape is exported as a track too, but joins no frames
            spans.append((min(numbers), max(numbers)))
    _name_tracks(frames, spans, name)
    # Other frames were never shown to the annotator, so they cannot count as background.
    shown = range(first, last + 1, step)
    return [
        frame
        for number, frame in frames.items()
        if frame.boxes or (number in shown and number not in skipped)
    ]


def _skipped_frames(track: Element, frames: list[int]) -> set[int]:
    """Return those of the sorted frames that have no shape, though the track is in view."""
    shapes = {int(shape.attrib["frame"]): shape for shape in track if "frame" in shape.attrib}
    return {
        number
        for one, following in pairwise(sorted(shapes))
        if not is_true(shapes[one].get("outside"))
        if following > one + 1
        for number in frames[bisect_right(frames, one) : bisect_left(frames, following)]
    }


def _name_tracks(frames: dict[int, LabelledImage], spans: list[tuple[int, int]], name: str) -> None:
    """Give overlapping spans one track, because signs that share a frame must share a split."""
    track_start = -1
    track_end = -1
    for first, last in sorted(spans):
        if first > track_end:
            track_start = first
        track_end = max(track_end, last)
        for number in frames.keys() & range(first, min(last, max(frames)) + 1):
            frames[number].track = f"{name}/{track_start}"


def _frame_files(tree: Tree, name: str, first: int, is_only_file: bool) -> dict[int, str]:
    """The XML gives only frame numbers, so the frames must be one numbered series near it."""
    by_folder_and_prefix: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for image in tree.images:
        if parts := _NUMBERED_NAME.fullmatch(stem(image)):
            key = posixpath.dirname(image), parts["prefix"]
            by_folder_and_prefix[key][int(parts["number"])] = image
    # Frames that another program has cut may count from 1, which would shift every box.
    series = [
        (folder, frames)
        for (folder, _), frames in by_folder_and_prefix.items()
        if _CVAT_FRAME_NAME.fullmatch(stem(frames[min(frames)])) or min(frames) in (0, first)
    ]

    own_folder = posixpath.join(posixpath.dirname(name), "")
    beside = [frames for folder, frames in series if f"{folder}/".startswith(own_folder)]
    namesakes = [frames for folder, frames in series if stem(name) in folder.split("/")]
    anywhere = [frames for _, frames in series] if is_only_file else []
    for candidates in (beside, namesakes, anywhere):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{tree.locate(name)} labels a video, but there is no single folder of frames numbered "
        "from 0 beside it. Export it again with 'Save images'."
    )
