"""The likeness of an image: 256 bits that hardly change when it is re-encoded or resized.

Each bit tells on which side of a fixed random plane the image's coarse pattern of brightness lies.
The share of bits in which two likenesses differ therefore measures the angle between two patterns.
The 32 bytes are far too few to rebuild a picture from.

Ledgers store likenesses for good, so the planes and the pattern may never change.
"""

import base64
import hashlib
from collections.abc import Iterable

import cv2
import numpy as np

from tsrflow.datasets.ingest.reducing import reduced_grey

BITS = 256
# The image is first shrunk to a square with this side.
_SIDE = 32
# This many frequencies are kept along each axis. In a small crop, JPEG destroys the higher ones.
_FREQUENCIES = 12


def _planes() -> np.ndarray:
    """Return the planes' normals, (frequencies ** 2, BITS)."""
    # Unlike a random generator's stream, a hash is the same in every version of NumPy.
    noise = hashlib.shake_256(b"likeness").digest(_FREQUENCIES**2 * BITS // 8)
    signs = 2.0 * np.unpackbits(np.frombuffer(noise, np.uint8)).reshape(-1, BITS) - 1
    # The lowest frequencies are the strongest, and much the same in all road scenes. Weighting by
    # frequency evens that out, and gives the mean brightness no weight.
    weights = np.hypot(*np.indices((_FREQUENCIES, _FREQUENCIES))).reshape(-1, 1)
    return weights * signs


_PLANES = _planes()


def likeness(pixels: np.ndarray) -> str:
    """Return the likeness of (H, W, 3) RGB uint8 pixels or their `reduced_grey`, as Base64 text."""
    grey = reduced_grey(pixels).astype(np.float32)
    small = cv2.resize(grey, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    pattern = cv2.dct(small)[:_FREQUENCIES, :_FREQUENCIES].ravel()
    sides = np.einsum("f,fb->b", pattern, _PLANES) > 0  # unlike `@`, this wakes no BLAS threads
    return base64.b64encode(np.packbits(sides).tobytes()).decode()


def likeness_words(likenesses: Iterable[str]) -> np.ndarray:
    """Return the bits of N likenesses as (N, 4) uint64."""
    content = b"".join(map(base64.b64decode, likenesses))
    return np.frombuffer(content, np.uint64).reshape(-1, BITS // 64)
