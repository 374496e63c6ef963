"""Every key of params.yaml, with its type, limits and default.

docs/parameters.md says what each one means.
"""

import os
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from tsrflow.core.errors import suggest
from tsrflow.core.params.base import Block
from tsrflow.core.params.reading import ReadOptions

Profile = Literal["demo", "full", "paper"]
PublishedLayout = Literal["gtsrb", "gtsdb", "lisa", "btsc"]
Shape = Literal["circle", "triangle", "rectangle", "diamond", "octagon"]
SignShape = Literal[Shape, "any"]  # "any" is for classes of no known shape
Share = Annotated[float, Field(ge=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
# Names become folders and words of a command line.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]
SCRATCH = "scratch"  # as `start_from`: random weights
SHIPPED = "shipped"  # as `start_from`: the default shipped system
MINED_SCENES = 2000  # the most scenes of one split that are mined for a classifier, by default
NONE = "none"  # as `mine_with`: no detector
AUTO = "auto"  # as `layout`: whichever the files show


def _require_plain_path(path: str) -> str:
    """DVC expands no `~`, and takes a backslash for part of a name."""
    if path.startswith("~") or ("\\" in path and os.sep == "/"):
        meant = os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111
        raise ValueError(f"DVC cannot follow the path '{path}'. Write it as '{meant}'.")
    return path


RawPath = Annotated[str, Field(min_length=1), AfterValidator(_require_plain_path)]


class DatasetParams(ReadOptions):
    """One entry of `datasets`: where a data set's raw files are, and how strictly to read them."""

    path: RawPath
    download: bool = False
    allow_missing: bool = False
    max_left_out: float = Field(default=0.1, ge=0, le=1)
    shrunk_to: NonNegativeInt | None = None
    replaced_with: PositiveInt | None = None
    review: bool = True
    max_suspect: float = Field(default=0.1, ge=0, le=1)
    accepted_batch: str | None = None


# What names a drawing's class: its innermost folder, if it lies in one, or always its file.
ClassFrom = Literal["folder", "file"]


class DrawingsParams(Block):
    """One entry of `drawings`: synthetic scenes to make from drawings of signs."""

    path: RawPath
    backgrounds: RawPath
    classes: Literal["files", "europe", "world"] = "files"
    exclude: list[str] = Field(default_factory=list)
    # Older workspaces lack this key. With another default, their class ids would change.
    class_from: ClassFrom = "folder"
    download: bool = False
    per_class: int = Field(default=300, ge=20)
    other_ground: Share = 0
    hard: Share = 0
    seed: Seed = 0

    @model_validator(mode="after")
    def _can_be_downloaded(self) -> Self:
        if self.download and self.classes == "files":
            raise ValueError(
                "only the drawings of `classes: europe` and `world` can be downloaded."
            )
        return self


class DemoParams(Block):
    """The size of the synthetic data sets of the demo profile."""

    seed: Seed = 0
    tracks: PositiveInt = 5
    scenes: int = Field(default=36, ge=9, le=900)


class TracksParams(Block):
    """How images are joined into groups."""

    detect: bool = True


class SplitParams(Block):
    """How groups are assigned to the splits and to folds."""

    strategy: Literal["track", "random"] = "track"
    seed: Seed = 0
    validation: float = Field(default=0.1, gt=0, le=0.45)
    test: float = Field(default=0.2, gt=0, le=0.45)
    folds: int = Field(default=5, ge=2)
    keep_sides: bool = True  # an image stays in the split that it was first assigned to


class AuditParams(Block):
    """How similar two signs must be for the audit to report them as a match."""

    max_distance: NonNegativeFloat = 0.33


class SelectParams(Block):
    """Which signs a classifier trains on, from its own data set and from auxiliary ones."""

    shapes: list[Shape] = []
    borrow: list[Name] = []
    # For each set, what becomes of the classes that the model's own set lacks.
    mix: dict[Name, Literal["learn", "reject", "drop"]] = {}
    per_set: PositiveInt | None = None
    fold: NonNegativeInt | None = None


class BalanceParams(Block):
    """How an epoch makes up for classes of unequal size."""

    method: Literal[
        "none", "class_weights", "equaled", "topped_up", "enlarged", "feature_sample"
    ] = "none"
    per_class: PositiveInt | None = None
    factor: PositiveInt = 30
    seed: Seed = 0


class PreprocessParams(Block):
    """How a box in an image becomes a network's input."""

    size: int = Field(default=32, ge=16, le=256)
    margin: float = Field(default=0.0, ge=0, le=0.5)
    color: Literal["grey", "rgb"] = "grey"
    contrast: Literal["none", "stretch", "clahe"] = "none"
    normalize: Literal["none", "centered", "standard"] = "centered"


class AugmentParams(Block):
    """The strength of each random change to training images. Zero turns a change off."""

    rotation: float = Field(default=0, ge=0, le=180)
    shift: Share = 0
    shear: Share = 0
    zoom: Share = 0
    bend: Share = 0
    light: Share = 0
    blur: float = Field(default=0, ge=0, le=1)
    flip: bool = False
    retype: Share = 0
    degrade: float = Field(default=0, ge=0, le=1)


class TrainParams(Block):
    """The optimiser and its schedule."""

    epochs: PositiveInt
    batch_size: PositiveInt = 64
    optimizer: Literal["adam", "muon", "sgd"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    schedule: Literal["constant", "cosine"] = "cosine"
    weight_decay: NonNegativeFloat = 0
    label_smoothing: Share = 0
    keep: Literal["best", "last"] = "best"
    seed: Seed = 0


class ModelParams(Block):
    """What classifiers and detectors have in common."""

    architecture: RawPath  # a built-in name, a file in the workspace, or an installed module
    dataset: Name
    options: dict[str, Any]
    start_from: RawPath = SCRATCH  # or a model of the workspace, a shipped system, or a folder
    skip: bool = False


class DetectorParams(ModelParams):
    """One entry of `detectors`."""

    borrow: list[Name] = []
    mix: list[Name] = []


class ClassifierParams(ModelParams):
    """One entry of `classifiers`."""

    mine_with: Name = NONE
    mined_scenes: PositiveInt = MINED_SCENES
    select: SelectParams
    balance: BalanceParams
    preprocess: PreprocessParams
    augment: AugmentParams
    train: TrainParams
    final_fit: bool = False  # whether to train once more, on the training and validation splits


class AdaptParams(Block):
    """Further training of a system's classifier on its detector's boxes."""

    epochs: NonNegativeInt = 0
    learning_rate: PositiveFloat = 1e-3


Multiplied = Literal["scores", "odds"]


class SystemParams(Block):
    """One entry of `systems`: a detector and a classifier, scored together on scenes."""

    detector: Name
    classifier: Name
    dataset: Name
    classes: list[str] = []
    adapt: AdaptParams = AdaptParams()
    multiply: Multiplied = "scores"
    trust_crop_above: Share | None = None
    calibrate_on_detector_set: bool = False
    min_score: Share | None = None


class RetrainParams(Block):
    """The nightly run, and its rules for promotion."""

    cron: str | None = "0 2 * * *"
    timezone: str = "UTC"
    models: list[Name] = []
    parallel: PositiveInt = 2
    retries: NonNegativeInt = 2
    push: bool = True
    max_class_drop: float = Field(default=0.1, ge=0, le=1)
    significance: float = Field(default=0.01, gt=0, le=1)
    dropped_classes: list[str] = []
    keep_nights: PositiveInt | None = None


class Params(Block):
    """The whole file, with each value settled for the chosen profile."""

    profile: Profile
    datasets: dict[Name, DatasetParams]
    drawings: dict[Name, DrawingsParams] = {}
    demo: DemoParams
    tracks: TracksParams
    split: SplitParams
    audit: AuditParams
    classifiers: dict[Name, ClassifierParams]
    detectors: dict[Name, DetectorParams]
    systems: dict[Name, SystemParams]
    retrain: RetrainParams = RetrainParams()

    def models(self) -> list[tuple[str, str, ModelParams]]:
        """Return the section, the name and the entry of each classifier and detector."""
        sections = ("classifiers", "detectors")
        return [
            (one, name, model) for one in sections for name, model in getattr(self, one).items()
        ]

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        names = [*self.classifiers, *self.detectors, *self.systems, SCRATCH, SHIPPED, NONE]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name '{name}' is taken. Give each model and system its own.")
        return self

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        """Names of things outside the file are checked by `operations.validation`."""
        for section, name, model in self.models():
            _require(f"{section}.{name}.dataset", model.dataset, self.datasets)
        for name in self.retrain.models:
            _require("retrain.models", name, [*self.classifiers, *self.systems])
        for name, system in self.systems.items():
            _require(f"systems.{name}.dataset", system.dataset, self.datasets)
            _require(f"systems.{name}.detector", system.detector, self.detectors)
            _require(f"systems.{name}.classifier", system.classifier, self.classifiers)
            self._check_calibration(name, system)
        for name, detector in self.detectors.items():
            other_sets = set(self.datasets) - {detector.dataset}
            for key in ("borrow", "mix"):
                for auxiliary in getattr(detector, key):
                    _require(f"detectors.{name}.{key}", auxiliary, other_sets)
        for name, classifier in self.classifiers.items():
            self._check_classifier(f"classifiers.{name}", classifier)
        return self

    def _check_calibration(self, name: str, system: SystemParams) -> None:
        """A system's calibration and threshold need scenes that its classifier has not learned."""
        classifier = self.classifiers[system.classifier]
        calibration_sets = {system.dataset}
        if system.calibrate_on_detector_set:
            calibration_sets.add(self.detectors[system.detector].dataset)
        if classifier.final_fit and classifier.dataset in calibration_sets:
            raise ValueError(
                f"'classifiers.{system.classifier}.final_fit' trains on the validation split of "
                f"'{classifier.dataset}', on which 'systems.{name}' chooses its threshold. Remove "
                "final_fit, or give the system another classifier."
            )

    def _check_classifier(self, key: str, model: ClassifierParams) -> None:
        select = model.select
        _require(f"{key}.mine_with", model.mine_with, [NONE, *self.detectors])
        for auxiliary in select.borrow:
            _require(f"{key}.select.borrow", auxiliary, self.datasets)
        other_sets = set(self.datasets) - {model.dataset, *select.borrow}
        for auxiliary in select.mix:
            _require(f"{key}.select.mix", auxiliary, other_sets)
        if select.fold is None:
            return
        if select.fold >= self.split.folds:
            raise ValueError(f"'{key}.select.fold' must be below split.folds.")
        if select.borrow or select.mix:
            raise ValueError(
                f"'{key}.select' has both fold and borrow or mix, but borrowed signs are "
                "not audited against folds. Remove one."
            )


def _require(key: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"'{key}' names the unknown '{name}'. {suggest(name, known)}")
