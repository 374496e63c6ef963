"""Untrained classifiers, built as the project's params.yaml describes them."""

from harness.project import REPOSITORY
from tsrflow.core.labels import BELGIAN, GERMAN, Label, lisa_labels
from tsrflow.core.params.load import parse_params
from tsrflow.inference.classes.signs import known_signs
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.operations.experiments.overrides import apply_overrides

# The project's parameters under `profile: full`, which has the networks at their real size.
PARAMS = parse_params(
    apply_overrides((REPOSITORY / "params.yaml").read_bytes(), {"profile": "full"})
)
_LABELS_BY_LAYOUT = {
    "gtsrb": GERMAN,
    "gtsdb": GERMAN,
    "btsc": BELGIAN,
    "lisa": lisa_labels([]),
    "drawn": tuple(Label(sign.name) for sign in known_signs()),
}


def build_classifier(name: str) -> Classifier:
    """Return the classifier with this name in params.yaml, with its initial weights."""
    model = PARAMS.classifiers[name]
    labels = _LABELS_BY_LAYOUT[PARAMS.datasets[model.dataset].layout]
    return Classifier(ClassifierConfig.of(model, labels))
