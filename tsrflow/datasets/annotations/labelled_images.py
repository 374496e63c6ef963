"""Images as a labelling tool holds them: with boxes, or else with a class for the whole image."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import NO_CLASS, Collector
from tsrflow.datasets.annotations.flags import DIFFICULT
from tsrflow.datasets.annotations.split_names import Split
from tsrflow.datasets.listing import Entry, Listing


class LabelledBox(NamedTuple):
    """Corners [x1, y1, x2, y2), a class name, and why it is an ignore region, if it is one."""

    corners: Sequence[float]
    label: str
    ignore: str | None = None


@dataclass
class LabelledImage:
    """One image's annotations, before it is known whether the data set has scenes or crops.

    Attributes:
        source: The image's name in the tree.
        place: Where it is annotated, for messages.
        split: Its split, if the annotation gives one.
        size: The (width, height) that its boxes refer to.
        track: A name shared by all images of one physical sign.
        boxes: Its signs and ignore regions.
        tags: Class names that were given to the whole image.
    """

    source: str
    place: str
    split: Split | None = None
    size: tuple[int, int] | None = None
    track: str | None = None
    boxes: list[LabelledBox] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)


def classes_in(images: Sequence[LabelledImage]) -> set[str]:
    """Return the labels that will be classes: those of the boxes, or else the tags."""
    boxes = [box for image in images for box in image.boxes]
    if boxes:
        return {box.label for box in boxes if box.ignore in (None, DIFFICULT)}
    return {tag for image in images for tag in image.tags}


def list_labelled_images(
    collector: Collector, images: list[LabelledImage], title: str, order: Sequence[str] = ()
) -> Listing:
    """List the images as scenes, or as crops classified by their tags if no image has a box.

    Args:
        collector: An empty collector, which is finished here.
        images: All annotated images.
        title: The format's name, for messages.
        order: The data set's own order of class names.
    """
    labels = classes_in(images)
    has_boxes = any(image.boxes for image in images)
    if not has_boxes and not labels and not collector.listing.missing:
        left_out = "".join(f" There are {message}." for message in collector.findings.notable())
        raise InputError(
            f"{collector.tree.path} has annotations ({title}), but no box or class in them."
            f"{left_out} Label the signs with boxes or polygons, and export them again."
        )
    collector.listing.kind = "scenes" if has_boxes else "crops"
    for image in images:
        tags = [tag for tag in dict.fromkeys(image.tags) if tag.strip()]
        if has_boxes:
            _add_scene(collector, image, tags)
        elif len(tags) == 1:
            collector.add_sign(_add_image(collector, image), None, tags[0], image.place)
        elif tags:
            collector.leave_out(image.source, "several_classes", " and ".join(tags))

    if all(label.isdecimal() for label in labels) and (names := read_class_names(collector.tree)):
        return collector.finish(names)
    return collector.finish(order=[name for name in order if name.strip()])


def _add_image(collector: Collector, image: LabelledImage) -> Entry:
    return collector.add_image(
        image.source, split=image.split, size=image.size, track=image.track, annotation=image.place
    )


def _add_scene(collector: Collector, image: LabelledImage, tags: list[str]) -> None:
    entry = _add_image(collector, image)
    collector.findings.add("tags_ignored", *(f"{image.source} ({tag})" for tag in tags))
    for corners, label, ignore in image.boxes:
        reason = ignore if label.strip() else NO_CLASS
        collector.add_sign(entry, corners, label, image.place, ignore=reason)
