"""The regions in one of Label Studio's annotations. Their coordinates are in percent."""

from collections import defaultdict
from typing import Any

from tsrflow.datasets.annotations.labelled_images import LabelledBox, LabelledImage
from tsrflow.datasets.annotations.outlines import (
    box_around_ellipse,
    box_around_points,
    box_around_rotated,
)
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.listing import RELATIVE_SIZE
from tsrflow.datasets.raw.structured import as_size, as_text

_GEOMETRY_KEYS = {"x", "points", "rle", "sequence", "vertices", "imageDataURL"}


def results_of_json_min(task: Any) -> list[dict[str, Any]]:
    """Rebuild a task's results from JSON-MIN, which keeps only their values, by control name."""
    results = []
    for values in task.values():
        if isinstance(values, list):
            for value in values:
                if isinstance(value, dict) and _GEOMETRY_KEYS & value.keys():
                    results.append(value | {"value": value})
    choice = task.get("choice") or task.get("label")
    if isinstance(choice, dict):
        results.append({"value": choice})
    elif isinstance(choice, str):
        results.append({"value": {"choices": [choice]}})
    return results


def add_regions(image: LabelledImage, results: Any, findings: Findings) -> None:
    """Add the boxes and tags of an annotation's results to its image."""
    for region in _merge_results(image, results):
        labels = [name for key, names in region.items() if key.endswith("labels") for name in names]
        choices = [*region.get("choices", []), *(path[-1] for path in region.get("taxonomy", []))]
        names = [as_text(name) for name in labels or choices]
        if not _GEOMETRY_KEYS & region.keys():
            image.tags += names
            continue
        corners = _corners(region, image)
        if not corners:
            findings.add("shapes_ignored", f"{image.source} ({' and '.join(names)})")
            continue
        image.boxes += [LabelledBox(corners, name) for name in names or [""]]
        if labels:
            findings.add("attributes_ignored", *map(as_text, choices))


def _merge_results(image: LabelledImage, results: Any) -> list[dict[str, Any]]:
    """A shape and its class may be two results with one id. This also sets the image's size."""
    regions: dict[Any, dict[str, Any]] = defaultdict(dict)
    for number, result in enumerate(results):
        if result.get("type") == "relation":
            continue
        size = as_size(result.get("original_width"), result.get("original_height"))
        image.size = image.size or size
        region_id = result.get("id") or number
        value = result["value"]
        geometry = _GEOMETRY_KEYS & set(value)
        if any(regions[region_id].get(key, value[key]) != value[key] for key in geometry):
            region_id = (region_id, number)  # a different shape that reuses the id
        regions[region_id] |= value
    return list(regions.values())


def _corners(region: dict[str, Any], image: LabelledImage) -> list[float] | None:
    angle = float(region.get("rotation") or 0)
    if angle and image.size in (None, RELATIVE_SIZE):
        raise ValueError("a rotated shape has no original_width and original_height")
    image.size = image.size or RELATIVE_SIZE
    image_width, image_height = image.size

    def pixels(x: Any, y: Any) -> tuple[float, float]:
        return float(x) * image_width / 100, float(y) * image_height / 100

    if "points" in region:
        return box_around_points(pixels(x, y) for x, y in region["points"])
    if "radiusX" in region:
        radii = pixels(region["radiusX"], region["radiusY"])
        return box_around_ellipse(pixels(region["x"], region["y"]), radii, angle)
    if "height" in region or "rectanglelabels" in region:  # a key point has a width too
        x, y = pixels(region["x"], region["y"])
        width, height = pixels(region["width"], region["height"])
        return box_around_rotated((x, y, x + width, y + height), angle, pivot=(x, y))
    return None
