"""The regions in one of Label Studio's annotations."""

from collections import defaultdict
from typing import Any

from tsrflow.datasets.annotations.marked import Marked
from tsrflow.datasets.annotations.outlines import around, around_ellipse, around_turned
from tsrflow.datasets.listing import RELATIVE_SIZE, Findings
from tsrflow.datasets.raw.structured import as_size, as_text

_GEOMETRY = {"x", "points", "rle", "sequence", "vertices", "imageDataURL"}


def short_results(task: Any) -> list[dict[str, Any]]:
    """JSON-MIN keeps only each result's value, under the name of the control that gave it."""
    lists = [value for value in task.values() if isinstance(value, list)]
    values = [v for some in lists for v in some if isinstance(v, dict) and _GEOMETRY & v.keys()]
    results = [value | {"value": value} for value in values]
    choice = task.get("choice") or task.get("label")
    if isinstance(choice, str | dict):
        results.append({"value": choice if isinstance(choice, dict) else {"choices": [choice]}})
    return results


def add_regions(image: Marked, results: Any, findings: Findings) -> None:
    # A shape and its class may be two results with one id.
    regions: dict[Any, dict[str, Any]] = defaultdict(dict)
    for number, result in enumerate(results):
        if result.get("type") != "relation":
            size = as_size(result.get("original_width"), result.get("original_height"))
            image.size = image.size or size
            key, value = result.get("id") or number, result["value"]
            is_another = any(
                regions[key].get(k, value[k]) != value[k] for k in _GEOMETRY & {*value}
            )
            regions[(key, number) if is_another else key] |= value
    for region in regions.values():
        labels = [name for key, names in region.items() if key.endswith("labels") for name in names]
        choices = [*region.get("choices", []), *(path[-1] for path in region.get("taxonomy", []))]
        names = [as_text(name) for name in labels or choices]
        if not _GEOMETRY & region.keys():
            image.tags += names
        elif not (corners := _corners(region, image)):
            findings.add("shapes_ignored", f"{image.source} ({' and '.join(names)})")
        else:
            image.boxes += [(corners, name) for name in names or [""]]
            findings.add("attributes_ignored", *map(as_text, choices if labels else []))


def _corners(region: dict[str, Any], image: Marked) -> list[float] | None:
    angle = float(region.get("rotation") or 0)
    if angle and image.size in (None, RELATIVE_SIZE):
        raise ValueError("a turned shape has no original_width and original_height")
    image.size = image.size or RELATIVE_SIZE

    def pixels(x: Any, y: Any, size: tuple[int, int] = image.size) -> tuple[float, float]:
        return float(x) * size[0] / 100, float(y) * size[1] / 100

    if "points" in region:
        return around(pixels(x, y) for x, y in region["points"])
    if "radiusX" in region:
        radii = pixels(region["radiusX"], region["radiusY"])
        return around_ellipse(*pixels(region["x"], region["y"]), *radii, angle)
    if "height" in region or "rectanglelabels" in region:  # a key point has a width too
        x, y = pixels(region["x"], region["y"])
        width, height = pixels(region["width"], region["height"])
        return around_turned((x, y, x + width, y + height), angle, (x, y))
    return None
