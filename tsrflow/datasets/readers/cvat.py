"""CVAT's XML: shapes by image, or by track for the frames of a video."""

import posixpath
import re
from collections import defaultdict
from xml.etree.ElementTree import Element

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_in
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.outlines import around, around_ellipse, around_turned
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, expecting, is_true, read_xml
from tsrflow.datasets.raw.tree import Tree, stem

_FRAME = re.compile(r"(.*?)([0-9]{1,9})")
_OWN_FRAME = re.compile(r"frame_[0-9]{6}")


def files(tree: Tree) -> list[str]:
    return files_in(tree, "cvat")


def read(tree: Tree) -> Listing:
    collector, finder = Collector(tree, "cvat", "scenes"), Finder(tree)
    images: list[Marked] = []
    order: list[str] = []
    for name in files(tree):
        root = read_xml(tree, name)
        order += [label.findtext("name") or "" for label in root.iterfind("meta/*/labels/label")]
        for number, element in enumerate(root.iterfind("image"), 1):
            with expecting("CVAT", place := f"{tree.locate(name)}, image {number}"):
                reference, subset = element.attrib["name"], element.get("subset", "")
                found = finder.named(name, reference, f"images/{subset}", "images")
                if source := collector.listing.resolved(posixpath.dirname(name), reference, found):
                    size = as_size(element.get("width"), element.get("height"))
                    image = Marked(source, place, split_named(subset or stem(name)), size)
                    for shape in element:
                        _add_shape(collector, image, shape, shape.get("label", ""))
                    images.append(image)
        if root.find("track") is not None:
            with expecting("CVAT", tree.locate(name)):
                images += _frames(collector, name, root)
    # A project also declares the labels of its lines, points and tags.
    used = {label for image in images for _, label in image.boxes}
    used = used or {tag for image in images for tag in image.tags}
    return list_marked(collector, images, [name for name in order if name in used])


def _add_shape(collector: Collector, image: Marked, shape: Element, label: str) -> None:
    attributes = {one.get("name", "").lower(): one.text for one in shape.iterfind("attribute")}
    if shape.tag == "tag":
        image.tags.append(label)
    elif is_true(attributes.get("ignore")):
        collector.findings.add("flagged_boxes", f"{image.source} ({label})")
    elif corners := _corners(shape):
        image.boxes.append((corners, label))
        collector.findings.add("attributes_ignored", *attributes)
    else:
        collector.findings.add("shapes_ignored", f"{image.source} ({shape.tag})")


def _corners(shape: Element) -> list[float] | None:
    def numbers(keys: str) -> list[float]:
        return [float(shape.attrib[key]) for key in keys.split()]

    angle = float(shape.get("rotation") or 0)
    if shape.tag == "box":
        x1, y1, x2, y2 = numbers("xtl ytl xbr ybr")
        return around_turned((x1, y1, x2, y2), angle, ((x1 + x2) / 2, (y1 + y2) / 2))
    if shape.tag == "polygon":
        return around(point.split(",") for point in shape.attrib["points"].split(";"))
    if shape.tag == "ellipse":
        x, y, across, down = numbers("cx cy rx ry")
        return around_ellipse(x, y, across, down, angle)
    if shape.tag == "mask":
        left, top, width, height = numbers("left top width height")
        return [left, top, left + width, top + height]
    return None


def _frames(collector: Collector, name: str, root: Element) -> list[Marked]:
    tree, tracks = collector.tree, root.findall("track")
    if len({track.get("task_id") for track in tracks}) > 1:
        raise InputError(
            f"{tree.locate(name)} has tracks of several videos, whose frames cannot be told apart. "
            "Export each task by itself, or the project as 'CVAT for images'."
        )
    size = as_size(*(root.findtext(f"meta//original_size/{key}") for key in ("width", "height")))
    side = split_named(tracks[0].get("subset") or root.findtext("meta/*/subset") or stem(name))
    first = int(root.findtext("meta/*/start_frame") or 0)
    last = int(root.findtext("meta/*/stop_frame") or 10**9)
    frames = {
        number: Marked(source, f"{tree.locate(name)}, frame {number}", side, size)
        for number, source in _frame_files(tree, name, first).items()
    }
    spans = []
    for track in tracks:
        shown = [shape for shape in track if "frame" in shape.attrib]
        shown = [shape for shape in shown if not is_true(shape.get("outside"))]
        numbers = [int(shape.attrib["frame"]) for shape in shown]
        for number, shape in zip(numbers, shown, strict=True):
            if number in frames:
                _add_shape(collector, frames[number], shape, track.attrib["label"])
            else:
                collector.listing.resolved(posixpath.dirname(name), f"frame_{number:06}", None)
        if len(numbers) > 1:  # a lone shape is exported as a track too, and says nothing
            spans.append((min(numbers), max(numbers)))
    start = end = -1
    for low, high in sorted(spans):  # signs that share a frame stay together
        start, end = start if low <= end else low, max(end, high)
        for number in frames.keys() & range(low, min(high, max(frames)) + 1):
            frames[number].track = f"{name}/{start}"
    return [frame for number, frame in frames.items() if frame.boxes or first <= number <= last]


def _frame_files(tree: Tree, name: str, first: int) -> dict[int, str]:
    """The XML gives only numbers, so the frames must be one numbered series near it."""
    series: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for image in tree.images:
        if parts := _FRAME.fullmatch(stem(image)):
            series[posixpath.dirname(image), parts[1]][int(parts[2])] = image
    # Frames that another program has cut may count from 1.
    found = {
        key: frames
        for key, frames in series.items()
        if _OWN_FRAME.fullmatch(stem(frames[min(frames)])) or min(frames) in (0, first)
    }
    beside = posixpath.join(posixpath.dirname(name), "")
    near = [key for key in found if f"{key[0]}/".startswith(beside)]
    named = [key for key in found if stem(name) in key[0].split("/")]
    for keys in (near, named, list(found) if len(files(tree)) == 1 else []):
        if len(keys) == 1:
            return found[keys[0]]
    raise InputError(
        f"{tree.locate(name)} labels a video, but has no one folder of frames numbered from 0 "
        "beside it. Export it again with 'Save images'."
    )
