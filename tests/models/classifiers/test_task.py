import numpy as np

from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import AugmentParams, BalanceParams, PreprocessParams, TrainParams
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.prepare.balance import plan_balance


def test_unknown_signs_fill_a_sixth_of_an_epoch_and_take_turns():
    class_ids = np.array([0] * 50 + [len(GERMAN)] * 200)
    pixels = np.arange(250, dtype=np.uint8).repeat(16 * 16).reshape(-1, 16, 16, 1)
    classifier = Classifier(ClassifierConfig("lenet_gabor", {}, PreprocessParams(size=16), GERMAN))
    examples = Examples(pixels, class_ids)
    plan = plan_balance(class_ids, BalanceParams(method="none"))
    params = TrainParams(epochs=2, batch_size=20)
    task = ClassificationTask(classifier, examples, examples, plan, AugmentParams(), params)
    rng = np.random.default_rng(0)
    known = set(range(50))  # each crop is filled with its own index
    first, second = (
        {int(index) for batch in task.batches(rng) for index in batch["pixels"][:, 0, 0, 0]}
        for _ in range(2)
    )
    assert known <= first & second
    assert len(first - known) == len(second - known) == 10
    assert first != second
