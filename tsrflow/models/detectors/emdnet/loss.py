"""SSD's anchor matching and loss (Liu et al. 2016), adapted to signs of a few pixels."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.inference.detectors.emdnet import encode
from tsrflow.training.loop import Batch

# An anchor's label. A near miss learns its offsets, and counts as neither sign nor background.
_SIGN = 1
_BACKGROUND = 0
_NEAR_MISS = -1
# A misfit is the absolute logarithm of a sign's size over an anchor's. These are the largest
# misfits of a match and of a near miss.
_MATCH_MISFIT = 0.5
_NEAR_MISFIT = 0.8
# SSD's ratio for hard-negative mining.
_NEGATIVES_PER_MATCH = 3
# The other negatives count a little too. Otherwise all scores would long stay near 1 in 4.
_EASY_WEIGHT = 0.05


def match(signs: np.ndarray, anchors: np.ndarray) -> Batch:
    """Assign the signs of one image to anchors.

    Most signs are hardly larger than a cell, so few anchors would match by IoU. Instead, a sign
    takes its nearest anchor in each head whose size fits it, and always in the best-fitting head.

    Args:
        signs: The labelled boxes, (N, 4).
        anchors: Centres and sides (A, 4), head by head in order of size.

    Returns:
        `label` (A,), which is 1 for a sign, 0 for background and -1 for a near miss, and
        `offsets` (A, 4), the regression targets.
    """
    labels = np.full(len(anchors), _BACKGROUND, np.int32)
    offsets = np.zeros((len(anchors), 4), np.float32)
    # Each head has one anchor size.
    head_sizes, starts = np.unique(anchors[:, 2], return_index=True)
    ends = [*starts[1:], len(anchors)]
    for centre, lengths in zip(centres(signs), sides(signs), strict=True):
        misfits = abs(np.log(lengths.prod() ** 0.5 / head_sizes))
        for head in np.flatnonzero(misfits <= max(_NEAR_MISFIT, misfits.min())):
            start = starts[head]
            head_anchors = anchors[start : ends[head]]
            distances = abs(head_anchors[:, :2] - centre).max(axis=1)
            near = np.flatnonzero(distances <= distances.min() + max(0.25 * head_sizes[head], 4))
            near = near[labels[start + near] != _SIGN]  # an earlier sign keeps its anchors
            size_fits = misfits[head] <= max(_MATCH_MISFIT, misfits.min())
            is_match = size_fits & (distances[near] == distances.min())
            labels[start + near] = np.where(is_match, _SIGN, _NEAR_MISS)
            offsets[start + near] = encode(centre, lengths, head_anchors[near])
    return {"label": labels, "offsets": offsets}


def ssd_loss(outputs: jax.Array, batch: Batch) -> jax.Array:
    """Return the cross-entropy of matches and hard negatives, plus smooth L1 on the offsets.

    Args:
        outputs: The network's logit and four offsets per anchor, (N, A, 5).
        batch: `label` (N, A) and `offsets` (N, A, 4), stacked from the results of `match`.
    """
    labels = batch["label"]
    entropy = optax.sigmoid_binary_cross_entropy(outputs[..., 0], (labels == _SIGN).astype(float))
    matches = jnp.maximum((labels == _SIGN).sum(), 1)

    negative_losses = jnp.where(labels == _BACKGROUND, entropy, 0).ravel()
    # `top_k` needs a fixed count, so it takes more than enough and the cut-off is looked up.
    hardest, _ = jax.lax.top_k(jax.lax.stop_gradient(negative_losses), len(negative_losses) // 24)
    cut_off = hardest[jnp.minimum(_NEGATIVES_PER_MATCH * matches, len(hardest)) - 1]

    # Near misses learn their offsets too, so that their boxes merge with the match's.
    box_losses = optax.huber_loss(outputs[..., 1:], batch["offsets"]).sum(axis=-1)
    positive_loss = jnp.where(
        labels == _SIGN, box_losses + entropy, 0.25 * box_losses * (labels == _NEAR_MISS)
    ).sum()
    negative_weights = jnp.where(negative_losses >= cut_off, 1, _EASY_WEIGHT)
    return (positive_loss + (negative_losses * negative_weights).sum()) / matches
