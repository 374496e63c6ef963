"""How the scout learns to foretell where the trained `signfinder` will see a sign."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import cv2
import jax
import numpy as np

from tsrflow.core.errors import counted
from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.process.progress import note
from tsrflow.inference.detectors.signfinder.cells import ANCHOR, STRIDE, logarithms
from tsrflow.inference.detectors.signfinder.scout import BLOCK, SCOUT, SHRINK, Scout
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import TrainingData, as_network
from tsrflow.models.detection.validation import are_found, proposal_scores
from tsrflow.models.detectors.signfinder.crops import SIDE, Crops
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.signfinder import Detector

_REPEATS = 12  # of each crop, as making one costs ten times as much as learning from it
_MINED_SCENES, _SUSPECT = 256, 0.1
_CHECKED_SCENES, _SURE, _MAX_LOST = 256, 0.5, 0.003
_RAISE, _MOST_RAISES = 0.5, 12
_MISS_WEIGHT = 8  # a needless patch costs only time
_NEAR, _UNLABELLED_SHARE = 20, 0.1  # the teacher's word counts little so far from any label


def teach_scout(finder: "Detector", lesson: TrainingData) -> None:
    """For half the finder's epochs, each of half as many crops."""
    train = finder.options.train
    halved = {"epochs": -(-train.epochs // 2), "batch_size": 2 * train.batch_size, "keep": "last"}
    train = train.model_copy(update=halved)
    task = ScoutingTask(finder, lesson, finder.options.crops // 2, train.batch_size)
    lesson.train_helper(SCOUT, finder.scout, task, train)
    _loosen(finder, lesson)


def _loosen(finder: "Detector", lesson: TrainingData) -> None:
    """Raise its logits until it loses next to no validation sign. A poor scout is then slow."""
    scenes = lesson.validation.sample(_CHECKED_SCENES, np.random.default_rng(0))

    def found(search: Callable[[np.ndarray], Proposals], min_score: float) -> np.ndarray:
        hits = (are_found(signs, search(pixels), min_score, 0.5) for pixels, signs, *_ in scenes)
        return np.concatenate([np.empty(0, bool), *hits])

    sure = found(finder.search_whole, _SURE)
    for _ in range(_MOST_RAISES):
        if (lost := (sure & ~found(finder.search_scouted, 0)).sum()) <= _MAX_LOST * sure.sum():
            return
        note(f"{lesson.name}: its scout loses {counted(lost, 'validation sign')}; loosening it.")
        finder.scout.output.bias[...] += _RAISE


class ScoutingTask:
    def __init__(
        self, finder: "Detector", lesson: TrainingData, crops: int, batch_size: int
    ) -> None:
        self._finder, self._lesson, self._batch_size = finder, lesson, batch_size
        self._new_batches = max(1, crops // batch_size)
        self.steps_per_epoch = _REPEATS * self._new_batches

    def batches(self, rng: Rng) -> Iterator[Batch]:
        crops = Crops(self._lesson, self._suspects, _MINED_SCENES, rng)
        taught = [
            self._taught(*crops.draw(self._batch_size, rng)) for _ in range(self._new_batches)
        ]
        pixels, chances = map(np.concatenate, zip(*taught, strict=True))
        for repeat in range(_REPEATS):
            across = slice(None, None, (-1) ** repeat)
            for some in rng.permutation(len(pixels)).reshape(-1, self._batch_size):
                yield {
                    "pixels": logarithms(pixels[some][:, :, across]),
                    "chances": chances[some][:, :, across],
                }

    def _suspects(self, image: np.ndarray) -> np.ndarray:
        places = list(Scout(as_network(self._finder.scout), _SUSPECT).places(image))
        boxes = [from_centres(one.middles, np.full(2, ANCHOR)) * one.factors for one in places]
        logits = np.concatenate([one.logits for one in places])
        return np.concatenate(boxes)[np.argsort(-logits, kind="stable")]

    def _taught(self, pixels: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The crops as the scout sees them, and the teacher's highest chance in each block."""
        logits = as_network(self._finder.net)(logarithms(pixels))[..., 0]
        blocks, cells = SIDE // BLOCK, BLOCK // STRIDE
        logits = logits.reshape(-1, blocks, cells, blocks, cells).max(axis=(2, 4))
        is_near = abs(centres(boxes)[..., None] - (np.arange(blocks) + 0.5) * BLOCK) < _NEAR
        is_near &= sides(boxes).max(axis=-1)[..., None, None] > 0
        is_labelled = (is_near[:, :, 0, None, :] & is_near[:, :, 1, :, None]).any(axis=1)
        chances = np.where(is_labelled, 1, _UNLABELLED_SHARE) / (1 + np.exp(-logits.clip(-30)))
        small = [cv2.resize(crop, (SIDE // SHRINK,) * 2) for crop in pixels]
        return np.stack(small), chances.astype(np.float32)

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        logits, chances = model(batch["pixels"], training=True)[..., 0], batch["chances"]
        missed = _MISS_WEIGHT * chances * jax.nn.softplus(-logits)
        return (missed + (1 - chances) * jax.nn.softplus(logits)).mean()

    def validate(self, model: Any) -> dict[str, float]:
        return proposal_scores(self._finder.search_scouted, self._lesson.validation)
