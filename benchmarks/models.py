"""Untrained classifiers as params.yaml describes them, for timing."""

from harness.project import REPOSITORY
from tsrflow.core.labels import BELGIAN, GERMAN, lisa_labels
from tsrflow.core.params.load import parse_params
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.operations.experiments.overrides import apply_overrides

PARAMS = parse_params(
    apply_overrides((REPOSITORY / "params.yaml").read_bytes(), {"profile": "full"})
)
_LABELS = {"gtsrb": GERMAN, "gtsdb": GERMAN, "btsc": BELGIAN, "lisa": lisa_labels([])}


def build(name: str) -> Classifier:
    model = PARAMS.classifiers[name]
    return Classifier(ClassifierConfig.of(model, _LABELS[PARAMS.datasets[model.dataset].layout]))
