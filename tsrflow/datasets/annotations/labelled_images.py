"""Images as a labelling tool holds them: with boxes, or else with a class for the whole image."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.split_names import Split, listed_splits
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import folded, stem


@dataclass
class LabelledImage:
    """One image's annotations, before it is known whether the data set has scenes or crops.

    Attributes:
        source: The image's name in the tree.
        place: Where it is annotated, for messages.
        split: Its split, if the annotation gives one.
        size: The (width, height) that its boxes refer to.
        track: A name shared by all images of one physical sign.
        boxes: Each sign's corners [x1, y1, x2, y2) and class name.
        tags: Class names that were given to the whole image.
    """

    source: str
    place: str
    split: Split | None = None
    size: tuple[int, int] | None = None
    track: str | None = None
    boxes: list[tuple[Sequence[float], str]] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)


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
    splits = listed_splits(collector.tree)
    labels = {label for image in images for _, label in image.boxes}
    if not labels:
        collector.listing.kind = "crops"
        labels = {tag for image in images for tag in image.tags}
    if not labels and not collector.listing.missing:
        left_out = "".join(f" There are {message}." for message in collector.findings.notable())
        raise InputError(
            f"{collector.tree.path} has annotations ({title}), but no box or class in them."
            f"{left_out} Label the signs with boxes or polygons, and export them again."
        )
    for image in images:
        _add(collector, image, image.split or splits.get(folded(stem(image.source))))

    if all(label.isdecimal() for label in labels):
        names = read_class_names(collector.tree)
        if names:
            return collector.finish(names)
    return collector.finish(order=[name for name in order if name.strip()])


def _add(collector: Collector, image: LabelledImage, split: Split | None) -> None:
    tags = [tag for tag in dict.fromkeys(image.tags) if tag.strip()]
    signs: Sequence[tuple[Sequence[float] | None, str]]
    if collector.listing.kind == "scenes":
        signs = image.boxes
        collector.findings.add("tags_ignored", *(f"{image.source} ({tag})" for tag in tags))
    elif len(tags) == 1:
        signs = [(None, tags[0])]
    else:
        if tags:
            collector.leave_out(image.source, "several_classes", " and ".join(tags))
        return

    entry = collector.add_image(image.source, split=split, size=image.size, track=image.track)
    for corners, label in signs:
        if label.strip():
            collector.add_sign(entry, corners, label, image.place)
        else:
            collector.findings.add("boxes_without_class", image.source)
