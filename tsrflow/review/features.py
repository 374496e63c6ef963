"""Describe crops by feature vectors, on which a data set's own labels can be learned.

Network features come from a trained classifier. Plain features (HOG and colour) involve no
training, so they may describe any sign. They also show how a box sits on its sign, which a
classifier has learned to ignore.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import onnx
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.imaging.pyramid import resized
from tsrflow.core.io.storage import read_json, reading
from tsrflow.inference.loading.runtime import Graph, OnnxClassifier, Runtime, graph_files
from tsrflow.inference.recognition.protocols import MAIN

ONE_THREAD = Runtime(threads=1)  # the review runs one image per core
_PATCH_SIZE = 48
_HOG = cv2.HOGDescriptor((_PATCH_SIZE, _PATCH_SIZE), (12, 12), (6, 6), (6, 6), 8)
_COLOUR_GRID = 8
_DARK_LEVEL = 16  # added before the logarithm, so that noise in dark pixels is not amplified
_PCA_ROWS = 3000  # the principal components are fitted to this many vectors


@contextmanager
def one_thread_per_image() -> Iterator[None]:
    """Switch off the threads of BLAS and OpenCV, which only spin while each core has an image."""
    opencv_threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(opencv_threads)


class NetworkFeatures:
    """The input of the last dense layer of an exported classifier, in int8 if it has that."""

    def __init__(self, folder: Path) -> None:
        self._preprocessing = OnnxClassifier(folder, ONE_THREAD).preprocessing
        path = folder / graph_files(read_json(folder / "model.json"))[MAIN]
        with reading(path):
            model = onnx.load_from_string(path.read_bytes())
        # A fully convolutional classifier has a convolution in place of a dense layer.
        layers = [node for node in model.graph.node if node.op_type in ("Gemm", "MatMul", "Conv")]
        model.graph.output.append(onnx.ValueInfoProto(name=layers[-1].input[0]))
        self._graph = Graph(path, model.SerializeToString(), ONE_THREAD)

    def __call__(self, crops: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return the (N, D) features of N pairs of an RGB image and a box in it, with N >= 1."""
        batch = np.array([preprocess(image, box, self._preprocessing) for image, box in crops])
        features = self._graph(batch)[-1].reshape(len(crops), -1)
        return np.sign(features) * np.sqrt(abs(features))  # so that no few channels dominate


class PatchCutter:
    """Cuts many boxes out of one RGB image, at a cost that does not depend on their size."""

    def __init__(self, image: np.ndarray) -> None:
        self.image = image
        self._levels = [image]  # each is half the size of the one before

    def cut(self, boxes: np.ndarray, margin: float) -> list[np.ndarray]:
        """Return a square patch per (N, 4) box, with a share `margin` of its sides around it."""
        steps = sides(boxes) * (1 + 2 * margin) / _PATCH_SIZE  # image pixels per patch pixel
        patches = []
        for (x, y), (step_x, step_y) in zip(centres(boxes).tolist(), steps.tolist(), strict=True):
            level = max(0, int(np.log2(max(step_x * step_y, 1)) / 2 + 0.3))
            while len(self._levels) <= level:
                self._levels.append(halved(self._levels[-1]))
            middle = (_PATCH_SIZE - 1) / 2
            to_image = [[step_x, 0, x - middle * step_x], [0, step_y, y - middle * step_y]]
            to_level = np.array(to_image) / 2**level
            to_level[:, 2] -= 0.5  # in OpenCV, whole coordinates are the centres of pixels
            patch = cv2.warpAffine(
                self._levels[level],
                to_level,
                (_PATCH_SIZE, _PATCH_SIZE),
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
            patches.append(patch)
        return patches


def halved(image: np.ndarray) -> np.ndarray:
    """Average each 2x2 block of pixels, which takes a fraction of `cv2.pyrDown`'s time."""
    height, width = (max(side // 2, 1) for side in image.shape[:2])
    return cv2.resize(image[: 2 * height, : 2 * width], (width, height))


def shrunk(pixels: np.ndarray, longer_side: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of at most that size, and the factors (4,) that scale its boxes back."""
    size = np.array(pixels.shape[1::-1])
    small = np.maximum(np.rint(size * min(1, longer_side / size.max())), 1).astype(int)
    return resized(pixels, *small), np.tile(size / small, 2)


def plain_features(patches: list[np.ndarray]) -> list[np.ndarray]:
    """Return the HOG (N, 1568) and the coarse colours (N, 192) of N patches, with N >= 1."""
    gradients = np.array([_HOG.compute(patch) for patch in patches])
    grid = (_COLOUR_GRID, _COLOUR_GRID)
    small = np.array([cv2.resize(patch, grid, interpolation=cv2.INTER_AREA) for patch in patches])
    colours = np.log(small.reshape(len(patches), -1).astype(np.float32) + _DARK_LEVEL)
    return [gradients, colours - colours.mean(axis=1, keepdims=True)]


class Reducer:
    """Collects vectors and reduces them by PCA, without ever holding many at their full length.

    The components are fitted to the first few thousand, so add them in a random order. No label is
    involved.

    Args:
        size: The length of a reduced vector.
        weight: The root mean square norm of the reduced vectors.
    """

    def __init__(self, size: int, weight: float) -> None:
        self._size = size
        self._weight = weight
        self._parts: list[np.ndarray] = []
        self._count = 0
        self._mean = np.zeros(0)
        self._components: np.ndarray | None = None

    def add(self, vectors: np.ndarray) -> None:
        """Collect (N, D) vectors."""
        self._count += len(vectors)
        if self._components is not None:
            self._parts.append(self.reduce(vectors))
            return
        self._parts.append(vectors)
        if self._count >= _PCA_ROWS:
            self._fit()

    def collected(self) -> np.ndarray:
        """Return all the vectors that were added, reduced, and let go of them."""
        if self._components is None:
            self._fit()
        parts, self._parts = self._parts, []
        return np.concatenate(parts)

    def reduce(self, vectors: np.ndarray) -> np.ndarray:
        """Reduce further (N, D) vectors in the same way, once the components are fitted."""
        return (vectors - self._mean) @ self._components

    def _fit(self) -> None:
        sample = np.concatenate(self._parts)
        self._mean = sample.mean(axis=0)
        centred = sample - self._mean
        # A randomised range finder, with two power iterations, takes a tenth of a full SVD's time.
        basis = np.random.default_rng(0).standard_normal((sample.shape[1], self._size), np.float32)
        for _ in range(2):
            basis, _ = np.linalg.qr(centred.T @ (centred @ basis))
        projected = centred @ basis
        variances, rotation = eigh(projected.T @ projected / len(sample))
        # Half whitening: fine detail, such as a digit, gains weight, but noise does not take over.
        scales = (variances.clip(0) + 1e-4 * variances.max() + 1e-12) ** -0.25
        norm = np.sqrt((variances.clip(0) * scales**2).sum()) + 1e-12
        self._components = (basis @ rotation * scales * self._weight / norm).astype(np.float32)
        self._parts = [self.reduce(sample)]
