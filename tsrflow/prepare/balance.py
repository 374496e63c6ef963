"""Balance the classes with a plan: a table of indices of training samples. No pixel is copied."""

import numpy as np
import polars as pl

from tsrflow.core.params.schema import BalanceParams


def plan_balance(class_ids: np.ndarray, params: BalanceParams) -> pl.DataFrame:
    """Plan one epoch.

    Args:
        class_ids: The class of each training sample, (N,).
        params: The balancing method and its settings.

    Returns:
        A table with one row per image of the epoch. `sample` is an index below N. `seed` gives
        each copy its own augmentation. `weight` multiplies its loss. If `mixed` is set, the row
        stands for a new image of the sample's class, which `mix_features` makes.
    """
    rng = np.random.default_rng(params.seed)
    samples = np.arange(len(class_ids))
    _, class_indices, counts = np.unique(class_ids, return_inverse=True, return_counts=True)
    samples_per_class = [samples[class_indices == index] for index in range(len(counts))]
    target = params.per_class or int(counts.max())
    weights = np.ones(len(class_ids))

    if params.method == "class_weights":
        weights = len(class_ids) / (len(counts) * counts[class_indices])
    elif params.method == "enlarged":
        # Xie et al.: every sample is repeated equally often.
        samples = np.tile(samples, params.factor)
    elif params.method == "equaled":
        # Xie et al.: every class is cut or repeated to the same size.
        resized = [np.resize(rng.permutation(members), target) for members in samples_per_class]
        samples = np.concatenate(resized)
    elif params.method in ("topped_up", "feature_sample"):
        # Small classes are filled up, and large ones keep all of their samples.
        added = [np.resize(members, max(0, target - len(members))) for members in samples_per_class]
        samples = np.concatenate([samples, *added])

    is_added = np.arange(len(samples)) >= len(class_ids)
    return pl.DataFrame(
        {
            "sample": samples,
            "seed": rng.integers(0, 2**32, len(samples), dtype=np.uint32),
            "weight": weights[samples].astype(np.float32),
            "mixed": is_added & (params.method == "feature_sample"),
        }
    )


def mix_features(pixels: np.ndarray, members: np.ndarray, seed: int) -> np.ndarray:
    """Make a new image of a class, as Cao et al. do to balance their data.

    Args:
        pixels: All training images, (N, H, W, C).
        members: The indices of the images of that class.
        seed: Seeds the choice of images.

    Returns:
        An image (H, W, C). Each pixel is copied from the same position in a random member.
    """
    height, width = pixels.shape[1:3]
    sources = np.random.default_rng(seed).choice(members, (height, width))
    return pixels[sources, np.arange(height)[:, None], np.arange(width)]
