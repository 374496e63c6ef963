"""Give the model folder of a user's network its network.onnx as soon as it is trained.

Opening a model folder never runs code that the folder names. So the graph is the only way in which
such a model is scored, promoted and used, and it still works after the user's file has changed.
"""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.models.classifier import Classifier
from tsrflow.models.user_code import describe_error

# Every graph is checked against Flax, so a change to the exporter need not retrain any model.
CODE_VERSION = 1

_CHECKED_CROPS = 128


def require_exportable(classifier: Classifier, pixels: np.ndarray) -> None:
    """Export an untrained network and discard the result, so that a failure costs no training."""
    with tempfile.TemporaryDirectory() as folder:
        classifier.save(Path(folder))
        add_graph(classifier, Path(folder), pixels)


def add_graph(classifier: Classifier, folder: Path, pixels: np.ndarray) -> None:
    """Write the network.onnx of a user's network.

    Args:
        classifier: The classifier.
        folder: A folder that the classifier was saved to.
        pixels: Preprocessed crops (N, H, W, C). The graph must agree with Flax on some of them.

    Raises:
        InputError: The network cannot be converted, or its graph gives other results.
    """
    # Imported here, so that training a built-in network does not load ONNX's libraries.
    from tsrflow.export.folders import add_classifier_graph
    from tsrflow.export.per_image import to_graph_per_image

    checked = np.random.default_rng(0).permutation(pixels)[:_CHECKED_CROPS]
    try:
        # This gives the plainest graph, but the converter accepts only some stock Flax code.
        with suppress(Exception):
            add_classifier_graph("Net", classifier, folder, checked)
            return
        add_classifier_graph("Net", classifier, folder, checked, convert=to_graph_per_image)
    except OSError:
        raise
    except Exception as error:  # the converter's errors share no base class
        raise InputError(
            f"{classifier.config.architecture}: Net cannot be exported to ONNX, which is how its "
            f"model is stored. {describe_error(error)} Use only operations that jax2onnx "
            "converts, and make sure that after eval() an image's logits depend on it alone."
        ) from error
