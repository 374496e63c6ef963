"""Maximally stable extremal regions (MSER), by OpenCV or by a faster kernel of our own.

Each of the two functions finds the regions of one polarity. Both take a uint8 image (H, W), the
distance `delta` between thresholds in grey levels, the limits on a region's area in pixels, and
`max_variation`: the largest share by which a stable region may grow between thresholds. Both
return the regions' boxes (N, 4) and areas (N,).
"""

import math

import cv2
import numpy as np

from tsrflow.training.kernels import kernel

# The flood overwrites a pixel's level with this once it has reached that pixel.
_VISITED = 255
# Larger than any coordinate.
_FAR = 2**30
# OpenCV's MSER is never given a looser limit than this.
_OPENCV_MAX_VARIATION = 2

# The kernels keep each component, and each finished region, as a row with these columns.
_LEVEL = 0
_AREA = 1
_LEFT = 2
_TOP = 3
_RIGHT = 4
_BOTTOM = 5
_CHILD = 6  # the row of the same region at its previous threshold, or -1
_PARENT = 7  # the row of the same region at its next threshold, or -1
_IS_STEADY = 8  # 1 if the region does not change at the very next threshold
_COLUMNS = 9

Regions = tuple[np.ndarray, np.ndarray]


def opencv_regions(
    image: np.ndarray, delta: int, min_area: int, max_area: int, max_variation: float = math.inf
) -> Regions:
    """Find the stable regions of one polarity with OpenCV's MSER."""
    if min(image.shape) < 3:  # OpenCV refuses such an image
        return np.empty((0, 4)), np.empty(0)
    max_variation = min(max_variation, _OPENCV_MAX_VARIATION)
    mser = cv2.MSER_create(delta, min_area, max_area, max_variation, min_diversity=0)
    mser.setPass2Only(True)
    return detect_regions(mser, image)


def detect_regions(mser: cv2.MSER, image: np.ndarray) -> Regions:
    """Run an MSER of OpenCV's, and return its regions' boxes and areas."""
    pixel_lists, rectangles = mser.detectRegions(image)
    # From a corner and a size to two corners.
    boxes = np.reshape(rectangles, (-1, 2, 2)).cumsum(axis=1).reshape(-1, 4)
    return boxes, np.array([len(pixels) for pixels in pixel_lists])


def dark_regions(
    image: np.ndarray, delta: int, min_area: int, max_area: int, max_variation: float = math.inf
) -> Regions:
    """Find the stable regions that are darker than their surroundings.

    A region is stable if its relative growth up to the next threshold is a local minimum. OpenCV
    also lists every region's pixels, and takes several times as long.
    """
    regions = _component_tree(image, delta, min_area)
    areas = regions[:, _AREA]
    parents = regions[:, _PARENT]
    children = regions[:, _CHILD]
    # A region with no parent was absorbed by a larger one, which counts as doubling.
    growths = np.where(parents >= 0, areas[parents] / areas - 1, 1) * (1 - regions[:, _IS_STEADY])
    # The index -1 of a missing parent or child finds the infinity at the end.
    growth_of = np.append(growths, np.inf)
    is_stable = (growths <= growth_of[parents]) & (growths < growth_of[children])
    return _boxes_and_areas(regions[is_stable & (growths <= max_variation) & (areas <= max_area)])


def all_dark_regions(image: np.ndarray, min_area: int) -> Regions:
    """Return the dark regions at every grey level. Any MSER chooses among these."""
    return _boxes_and_areas(_component_tree(image, delta=1, min_area=min_area))


# By the values of the option `mser`.
MSERS = {"opencv": opencv_regions, "own": dark_regions}


def _component_tree(image: np.ndarray, delta: int, min_area: int) -> np.ndarray:
    """Return the rows of `_flood` for an image, with one threshold every `delta` grey levels."""
    height, width = image.shape
    # Rows are a power of two apart, so an index splits into x and y without a division. The
    # padding counts as visited, which keeps the flood within the image.
    row_shift = (width + 1).bit_length()
    levels = np.full((height + 2, 1 << row_shift), _VISITED, np.uint8)
    levels[1:-1, 1 : width + 1] = np.minimum(image // min(delta, 255), _VISITED - 1)
    return _flood(levels.ravel(), row_shift, min_area)


def _boxes_and_areas(regions: np.ndarray) -> Regions:
    # The padding shifts all coordinates by 1, which already makes the far edges exclusive.
    return regions[:, _LEFT : _BOTTOM + 1] - [1, 1, 0, 0], regions[:, _AREA]


@kernel()
def _flood(levels: np.ndarray, row_shift: int, min_area: int) -> np.ndarray:
    """Build the component tree by the linear-time flood of Nistér and Stewénius (2008).

    The flood always moves to the lowest pixel on its boundary. When the boundary has no pixel left
    at the current level, the current component is complete at that threshold.

    Returns:
        A row for each region at each threshold at which it changes.
    """
    u32 = np.uint32  # Numba checks signed indices for wrapping around
    # The boundary is one stack of pixels per level. They share an array, in which the stack of a
    # level runs from `bases[level]` to `tops[level]`.
    bases = np.zeros(_VISITED + 2, np.uint32)
    for level in levels:
        if level != _VISITED:
            bases[level + 1] += 1
    bases = np.cumsum(bases).astype(np.uint32)
    tops = bases.copy()
    boundary = np.empty(bases[-1] + 1, np.uint32)

    # The components that are still growing form a stack, with the darkest on top at `depth`.
    # The one at the bottom is a sentinel above every level.
    components = np.zeros((_VISITED + 2, _COLUMNS), np.int32)
    components[0, _LEVEL] = _VISITED + 1
    depth = 1
    regions = np.empty((len(boundary), _COLUMNS), np.int32)
    count = 0

    row = u32(1 << row_shift)
    here = u32(row + 1)
    level = u32(levels[here])
    levels[here] = _VISITED
    _start_component(components[depth], level)
    while True:
        for neighbour in (u32(here + u32(1)), u32(here - u32(1)), u32(here + row), u32(here - row)):
            neighbour_level = u32(levels[neighbour])
            if neighbour_level == _VISITED:
                continue
            levels[neighbour] = _VISITED
            if neighbour_level < level:
                # A darker neighbour is flooded first, and this pixel waits on the boundary.
                boundary[tops[level]] = here
                tops[level] += 1
                here = neighbour
                level = neighbour_level
                depth += 1
                _start_component(components[depth], level)
                break
            boundary[tops[neighbour_level]] = neighbour
            tops[neighbour_level] += 1
        else:
            # No neighbour is darker, so this pixel joins the current component.
            x = np.int32(here & u32(row - u32(1)))
            y = np.int32(here >> u32(row_shift))
            components[depth, _AREA] += 1
            components[depth, _LEFT] = min(components[depth, _LEFT], x)
            components[depth, _TOP] = min(components[depth, _TOP], y)
            components[depth, _RIGHT] = max(components[depth, _RIGHT], x)
            components[depth, _BOTTOM] = max(components[depth, _BOTTOM], y)
            if tops[level] == bases[level]:
                # This level is done. The flood rises to the next one that is on the boundary.
                while level < _VISITED and tops[level] == bases[level]:
                    level = u32(level + u32(1))
                if components[depth, _AREA] >= min_area:
                    _record_region(components, depth, level, regions, count)
                    count += 1
                if level == _VISITED:
                    return regions[:count]
                if level < components[depth - 1, _LEVEL]:
                    components[depth, _LEVEL] = level
                else:
                    depth -= 1
                    _merge_components(components, depth, regions)
            tops[level] -= 1
            here = boundary[tops[level]]


@kernel(inline=True)
def _start_component(component: np.ndarray, level: int) -> None:
    component[_LEVEL] = level
    component[_AREA] = 0
    component[_CHILD] = -1
    component[_LEFT] = _FAR
    component[_TOP] = _FAR
    component[_RIGHT] = 0
    component[_BOTTOM] = 0


@kernel(inline=True)
def _record_region(
    components: np.ndarray, depth: int, next_level: int, regions: np.ndarray, number: int
) -> None:
    """Copy the component at `depth` to `regions[number]`, and link it to its previous copy."""
    for column in range(_PARENT):
        regions[number, column] = components[depth, column]
    regions[number, _PARENT] = -1
    regions[number, _IS_STEADY] = next_level > components[depth, _LEVEL] + 1
    if components[depth, _CHILD] >= 0:
        regions[components[depth, _CHILD], _PARENT] = number
    components[depth, _CHILD] = number


@kernel(inline=True)
def _merge_components(components: np.ndarray, depth: int, regions: np.ndarray) -> None:
    """Merge the component at `depth + 1` into that at `depth`. The larger one's history goes on."""
    child = components[depth, _CHILD]
    other_child = components[depth + 1, _CHILD]
    if other_child >= 0 and (child < 0 or regions[other_child, _AREA] > regions[child, _AREA]):
        components[depth, _CHILD] = other_child
    components[depth, _AREA] += components[depth + 1, _AREA]
    for column in (_LEFT, _TOP):
        components[depth, column] = min(components[depth, column], components[depth + 1, column])
    for column in (_RIGHT, _BOTTOM):
        components[depth, column] = max(components[depth, column], components[depth + 1, column])
