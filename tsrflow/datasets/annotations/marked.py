"""Images as a labelling tool holds them: with boxes, or else with a class for the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.split_names import Side, listed_sides
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import folded, stem


@dataclass
class Marked:
    source: str
    place: str  # of its annotation, for messages
    side: Side | None = None
    size: tuple[int, int] | None = None
    track: str | None = None
    boxes: list[tuple[Sequence[float], str]] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)


def list_marked(collector: Collector, images: list[Marked], order: Sequence[str] = ()) -> Listing:
    """Scenes; or crops, if no image has a box. `order` is the data's own order of classes."""
    tree, findings, sides = collector.tree, collector.findings, listed_sides(collector.tree)
    labels = {label for image in images for _, label in image.boxes}
    if not labels:
        collector.listing.kind, labels = "crops", {tag for image in images for tag in image.tags}
    if not labels and not collector.listing.missing:
        left_out = "".join(f" There are {message}." for message in findings.notable())
        raise InputError(
            f"{tree.path} has {collector.listing.layout} annotations, but no box or class in them."
            f"{left_out} Label the signs with boxes or polygons, and export them again."
        )
    for image in images:
        signs: Sequence[tuple[Sequence[float] | None, str]] = image.boxes
        tags = [tag for tag in dict.fromkeys(image.tags) if tag.strip()]
        if collector.listing.kind == "scenes":
            findings.add("tags_ignored", *(f"{image.source} ({tag})" for tag in tags))
        elif len(tags) == 1:
            signs = [(None, tags[0])]
        else:
            if tags:
                collector.leave_out(image.source, "several_classes", " and ".join(tags))
            continue
        side = image.side or sides.get(folded(stem(image.source)))
        entry = collector.image(image.source, side, image.size, image.track)
        for corners, label in signs:
            if label.strip():
                collector.sign(entry, corners, label, image.place)
            else:
                findings.add("boxes_without_class", image.source)
    if all(label.isdecimal() for label in labels) and (names := read_class_names(tree)[0]):
        return collector.finish(names)
    return collector.finish(order=[name for name in order if name.strip()])
