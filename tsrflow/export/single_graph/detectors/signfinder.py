"""`signfinder`'s search in a graph: the scout, the main network, the screen and the second look."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from tsrflow.export.single_graph.boxes import (
    NO_BOXES,
    Scored,
    centres,
    clipped,
    from_centres,
    iou,
    joined,
    merge_overlaps,
    non_maximum_suppression,
    sides,
    twice,
)
from tsrflow.export.single_graph.detectors import Network
from tsrflow.export.single_graph.pixels import Picture, cut_patch, cut_region, cut_squares, pyramid
from tsrflow.export.single_graph.tensors import (
    Tensor,
    arange,
    best_first,
    concat,
    constant,
    loop,
    nonzero,
    op,
    where,
)
from tsrflow.inference.detectors import signfinder
from tsrflow.inference.detectors.signfinder import cells, scout, screen, second_look
from tsrflow.inference.detectors.signfinder.levels import scales_of, tiles
from tsrflow.inference.recognition.protocols import MAIN, QuantizedInput, quantize


def search(networks: Mapping[str, Network], options: Mapping[str, Any], picture: Picture) -> Scored:
    """Return the proposals, best first."""
    if options.get("scout") and min(picture.size) >= signfinder.MIN_SCOUTED_SIZE:
        found = _search_patches(networks, options, picture)
    else:
        found = joined(*_search_whole(networks[MAIN], picture, options["min_score"]))
    found = _merge_into_proposals(found, picture)
    if not options.get("second_look") or max(picture.size) <= signfinder.MAX_CLOSE_UP_SIZE:
        return found
    if options.get("screen"):
        found = _screened(networks[MAIN], picture, found, options["screen"])
    return _merge_into_proposals(_look_again(networks[MAIN], picture, found), picture)


def _merge_into_proposals(found: Scored, picture: Picture) -> Scored:
    limit = signfinder.MAX_PROPOSALS
    best = found.where(best_first(found.scores, signfinder.CELLS_PER_PROPOSAL * limit))
    boxes, scores = merge_overlaps(best, signfinder.SAME_SIGN_IOU, 2 * limit)
    boxes = clipped(boxes, picture.size)
    is_large = sides(boxes) >= signfinder.MIN_BOX_SIZE
    return Scored(boxes, scores).where(nonzero(is_large[:, 0] & is_large[:, 1])[:limit])


# The network's input and output.


def _predict_cells(network: Network, pixels: Tensor) -> Tensor:
    """Look the logarithms up in a table, as ONNX Runtime's Log is slow."""
    table = cells.logarithms(np.arange(256, dtype=np.uint8))
    if isinstance(network, QuantizedInput):
        table = quantize(table, network.step)
    values = op("GatherElements", table, pixels.reshape(-1).astype(np.int32))
    return network(op("Reshape", values, op("Shape", pixels))[None])[0]


def _cells_above(logits: Tensor, min_score: float) -> Tensor:
    """Return the row and column (N, 2) of the cells that reach a score."""
    return op("NonZero", logits >= np.log(min_score / (1 - min_score))).transpose(1, 0)


def _as_points(places: Tensor) -> Tensor:
    """Convert rows and columns (N, 2) to floats of x and y."""
    return places[:, [1, 0]].float()


def _detect(network: Network, pixels: Tensor, min_score: float) -> Scored:
    grid = _predict_cells(network, pixels)
    places = _cells_above(grid[:, :, 0], min_score)
    chosen = op("GatherND", grid, places)
    box_centres = (_as_points(places) + 0.5 + chosen[:, 1:3]) * cells.STRIDE
    box_sizes = cells.ANCHOR * op("Exp", chosen[:, 3:].clip(-2, 2))
    return Scored(from_centres(box_centres, box_sizes), op("Sigmoid", chosen[:, 0]))


def _detect_in_patches(
    network: Network, patches: Tensor, size: int, min_score: float
) -> tuple[Scored, Tensor]:
    """Return the boxes in pixels of their own patch of (P, size, size, 3), and their patches."""
    side_by_side = patches.transpose(1, 0, 2, 3).reshape(size, -1, 3)
    boxes, scores = _detect(network, side_by_side, min_score)
    patch_ids = op("Floor", centres(boxes)[:, 0] / size).long().clip(0, patches.length() - 1)
    return Scored(boxes - patch_ids.float()[:, None] * [size, 0, size, 0], scores), patch_ids


def _in_batches(count: Tensor, batch_size: int, process: Callable[[slice], Scored]) -> Scored:
    """Join the boxes that `process` gives for each batch. With a count of 0, it never runs."""

    def add_batch(index: Tensor, boxes: Tensor, scores: Tensor) -> Scored:
        start = index * batch_size
        return joined(Scored(boxes, scores), process(slice(start, start + batch_size)))

    return Scored(*loop((count + batch_size - 1) / batch_size, add_batch, *NO_BOXES))


# The first search, of the whole pyramid or of the patches that the scout picks.


def _tiles(level: Picture) -> Iterator[tuple[Tensor, np.ndarray]]:
    for tile, origin in tiles(level.stand_in()):
        height, width, _ = tile.shape
        pixels = cut_region(level, constant([*origin, *(origin + (width, height))]))
        yield pixels.reshape(height, width, 3), origin


def _factors(picture: Picture, level: Picture) -> np.ndarray:
    return np.tile(np.divide(picture.size, level.size), 2)


def _search_whole(network: Network, picture: Picture, min_score: float) -> Iterator[Scored]:
    for level in pyramid(picture, scales_of(picture.stand_in())):
        for tile, origin in _tiles(level):
            boxes, scores = _detect(network, tile, min_score)
            yield Scored((boxes + np.tile(origin, 2)) * _factors(picture, level), scores)


def _search_patches(
    networks: Mapping[str, Network], options: Mapping[str, Any], picture: Picture
) -> Scored:
    size = scout.PATCH_SIZE
    scales = [
        scale / shrink for scale in scales_of(picture.stand_in()) for shrink in (1, scout.SHRINK)
    ]
    levels = list(pyramid(picture, scales))
    per_level = []
    for level, small in zip(levels[::2], levels[1::2], strict=True):
        middles = _scout_level(networks[scout.SCOUT], level, small, options["scout"]["min_score"])
        corners = middles - size // 2
        offsets = twice(corners.float())
        factors = op("Expand", _factors(picture, level), op("Shape", offsets))
        per_level.append((cut_squares(level, corners, size), offsets, factors))
    patches, offsets, factors = map(concat, zip(*per_level, strict=True))

    def search_batch(batch: slice) -> Scored:
        found, ids = _detect_in_patches(networks[MAIN], patches[batch], size, options["min_score"])
        is_near = op("Abs", centres(found.boxes) - size / 2) <= scout.MAX_OFF_CENTRE
        in_image = (found.boxes + offsets[batch][ids]) * factors[batch][ids]
        return Scored(in_image, found.scores).where(is_near[:, 0] & is_near[:, 1])

    return _in_batches(patches.length(), scout.PATCHES_PER_CALL, search_batch)


def _scout_level(network: Network, level: Picture, small: Picture, min_score: float) -> Tensor:
    """Return the centres (N, 2) of the patches that are worth searching, as integers."""
    level_size = np.array(level.size)
    middles = []
    for tile, origin in _tiles(small):
        corner = origin * scout.SHRINK
        columns, rows = ((level_size - corner + scout.BLOCK - 1) // scout.BLOCK).tolist()
        logits = _predict_cells(network, tile)[:rows, :columns, 0]
        places = _cells_above(logits, min_score)
        # Squares of two blocks overlap only if their blocks touch, so this is `pick_blocks`.
        squares = Scored(from_centres(_as_points(places), 2), op("GatherND", logits, places))
        picked = places[non_maximum_suppression(squares, 0.01, rows * columns)]
        in_tile = op("Round", (_local_centroids(picked, logits) + 0.5) * scout.BLOCK)
        middles.append((in_tile.long() + corner).at_most(level_size - 1))
    return concat(middles)


def _local_centroids(places: Tensor, logits: Tensor) -> Tensor:
    padded = op("Pad", logits, [1, 1, 1, 1], float(scout.OUTSIDE_LOGIT))
    around = places[:, None] + scout.NEIGHBOURS[:, ::-1] + 1
    # Runtimes approximate Sigmoid, and give 0 for a low logit.
    probabilities = 1 / (1 + op("Exp", 0 - op("GatherND", padded, around)))
    shifts = probabilities @ scout.NEIGHBOURS / probabilities.sum(axis=1)[:, None]
    return _as_points(places) + shifts


# The screen and the second look.


def _regions_around(boxes: Tensor, factor: float) -> Tensor:
    lengths = sides(boxes).at_least(sides(boxes).max(axis=1)[:, None] / second_look.MAX_STRETCH)
    return op("Round", from_centres(centres(boxes), lengths * factor))


def _cut_patches(picture: Picture, regions: Tensor, size: int) -> Tensor:
    def add_patch(index: Tensor, patches: Tensor) -> list[Tensor]:
        patch = cut_patch(picture, regions[index].long(), size)
        return [concat([patches, patch[None]])]

    (patches,) = loop(regions.length(), add_patch, np.empty((0, size, size, 3), np.uint8))
    return patches


def _screened(network: Network, picture: Picture, found: Scored, min_score: float) -> Scored:
    size = screen.PATCH_SIZE
    is_strong = found.scores >= second_look.MIN_FIRST_SCORE
    weak = found.where(~is_strong)

    def screen_batch(batch: slice) -> Scored:
        proposals = weak.where(batch)
        regions = _regions_around(proposals.boxes, size / screen.SIGN_SIZE)
        side_by_side = _cut_patches(picture, regions, size).transpose(1, 0, 2, 3)
        grid = _predict_cells(network, side_by_side.reshape(size, -1, 3))
        logits = grid[:, :, 0].reshape(screen.CELLS, -1, screen.CELLS)
        best = logits[screen.MIDDLE, :, screen.MIDDLE].max(axis=2).max(axis=0)
        return proposals.where(best >= np.log(min_score / (1 - min_score)))

    passed = _in_batches(weak.scores.length(), screen.PROPOSALS_PER_CALL, screen_batch)
    return joined(found.where(is_strong), passed)


def _look_again(network: Network, picture: Picture, found: Scored) -> Scored:
    is_strong = found.scores >= second_look.MIN_FIRST_SCORE
    strong = found.where(is_strong)
    weak = found.where(~is_strong)
    refined = _in_batches(
        strong.scores.length(),
        second_look.PROPOSALS_PER_CALL,
        lambda batch: _refine(network, picture, strong.boxes[batch]),
    )
    return joined(
        Scored(refined.boxes, (strong.scores + refined.scores) / 2),
        Scored(weak.boxes, weak.scores / 2),
    )


def _refine(network: Network, picture: Picture, boxes: Tensor) -> Scored:
    size = second_look.PATCH_SIZE
    count = boxes.length()
    regions = _regions_around(boxes, size / second_look.SIGN_SIZE)
    patches = _cut_patches(picture, regions, size)
    both_views = concat([patches, patches[:, :, np.arange(size)[::-1]]])
    (found, scores), ids = _detect_in_patches(network, both_views, size, second_look.MIN_CELL_SCORE)

    # Convert what was found from pixels of its patch to pixels of the image.
    is_mirrored = ids >= count
    proposal_ids = ids % count
    unmirrored = found[:, [2, 1, 0, 3]] * (-1, 1, -1, 1) + (size, 0, size, 0)
    found = where(is_mirrored[:, None], unmirrored, found)
    own_regions = regions[proposal_ids]
    found = twice(own_regions[:, :2]) + found * twice(sides(own_regions)) / size

    # A found box votes for the proposal whose patch it is in, if it overlaps that proposal.
    is_in_patch = proposal_ids.equals(arange(count)[:, None])
    votes = scores * (is_in_patch & (iou(boxes, found) > second_look.SAME_SIGN_IOU)).float()
    # A column of zeros gives the maximum a value where nothing was found.
    best_plain, best_mirrored = (
        concat([votes * view.float(), 0 * boxes[:, :1]], axis=1).max(axis=1)
        for view in (~is_mirrored, is_mirrored)
    )
    weights = op("Pow", votes, float(second_look.VOTE_POWER))
    total = weights.sum(axis=1)[:, None] + second_look.OLD_BOX_WEIGHT
    mean_boxes = (weights @ found + second_look.OLD_BOX_WEIGHT * boxes) / total
    return Scored(mean_boxes, (best_plain + best_mirrored) / 2)
