"""The modified census transform: which pixels of each 3x3 block lie above their mean."""

import numpy as np

from tsrflow.training.kernels import kernel


def census(grey: np.ndarray, bits: int = 8) -> np.ndarray:
    """Compute the census code of every pixel.

    Args:
        grey: An image (H, W) of integers.
        bits: 8 compares a pixel's eight neighbours with their mean, as Lim et al. do. 9 includes
            the pixel itself.

    Returns:
        uint16 codes (H, W) below `2**bits`. The outermost pixels have the code 0.
    """
    codes = np.zeros(grey.shape, np.uint16)
    _fill(np.ascontiguousarray(grey), bits, codes)
    return codes


@kernel()
def _fill(grey: np.ndarray, bits: int, codes: np.ndarray) -> None:
    # "Above the mean" is tested in integers, as `count * pixel > total`. A rounded mean would
    # make a code depend on the image's gain and offset.
    count = np.int32(bits)
    uses_centre = np.int32(bits - 8)
    for y in range(1, len(grey) - 1):
        above, row, below = grey[y - 1], grey[y], grey[y + 1]
        out = codes[y, 1:]
        for x in range(len(row) - 2):
            # The 3x3 block, laid out as it lies in the image.
            a, b, c = np.int32(above[x]), np.int32(above[x + 1]), np.int32(above[x + 2])
            d, e, f = np.int32(row[x]), np.int32(row[x + 1]), np.int32(row[x + 2])
            g, h, i = np.int32(below[x]), np.int32(below[x + 1]), np.int32(below[x + 2])
            total = np.int32(a + b + c + d + f + g + h + i + uses_centre * e)
            out[x] = (
                (np.int32(count * a) > total)
                | (np.int32(count * b) > total) << 1
                | (np.int32(count * c) > total) << 2
                | (np.int32(count * d) > total) << 3
                | (np.int32(count * f) > total) << 4
                | (np.int32(count * g) > total) << 5
                | (np.int32(count * h) > total) << 6
                | (np.int32(count * i) > total) << 7
                | (np.int32(uses_centre * count * e) > total) << 8
            )


def code_histograms(codes: np.ndarray, bins: int) -> np.ndarray:
    """Return the paper's SVM features (4 * bins,) for a square patch of codes.

    They are the histograms of four overlapping corner regions, each divided by its own maximum.
    """
    inner = codes[1:-1, 1:-1]
    side = len(inner) * 3 // 5
    ends = slice(side), slice(-side, None)
    regions = [inner[rows, columns] for rows in ends for columns in ends]
    counts = np.array([np.bincount(region.ravel(), minlength=bins) for region in regions])
    return (counts / counts.max(axis=1, keepdims=True)).ravel().astype(np.float32)
