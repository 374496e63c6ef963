"""Every key of params.yaml, with its type, limits and default."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)
from pydantic import model_validator as checks

from tsrflow.core.errors import suggest
from tsrflow.core.params.base import Block

Profile = Literal["demo", "full", "paper"]
PublishedLayout = Literal["gtsrb", "gtsdb", "lisa", "btsc"]
Layout = Literal[
    "auto", PublishedLayout, "folders", "coco", "yolo", "voc", "parquet", "udacity",
    "cvat", "labelme", "label_studio", "mtsd", "tt100k", "one_hot", "drawn",
]  # fmt: skip
Shape = Literal["circle", "triangle", "rectangle", "diamond", "octagon"]
SignShape = Literal[Shape, "any"]  # "any" is for classes of no known shape
Share = Annotated[float, Field(ge=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
# Names become folders and words of a command line.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]
SCRATCH, SHIPPED, NONE = "scratch", "shipped", "none"


def _as_dvc_follows_it(path: str) -> str:
    if path.startswith("~") or ("\\" in path and os.sep == "/"):
        meant = os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111
        raise ValueError(f"DVC cannot follow the path '{path}'. Write it as '{meant}'.")
    return path


RawPath = Annotated[str, Field(min_length=1), AfterValidator(_as_dvc_follows_it)]


class DatasetParams(Block):
    layout: Layout = "auto"
    path: RawPath
    download: bool = False
    allow_missing: bool = False
    max_left_out: float = Field(default=0.1, ge=0, le=1)
    shrunk_to: NonNegativeInt | None = None


class DrawingsParams(Block):
    path: RawPath
    backgrounds: RawPath
    classes: Literal["files", "europe"] = "files"
    download: bool = False
    per_class: int = Field(default=300, ge=20)
    other_ground: Share = 0
    seed: Seed = 0

    @checks(mode="after")
    def _can_be_downloaded(self) -> Self:
        if self.download and self.classes != "europe":
            raise ValueError("only the drawings of `classes: europe` can be downloaded.")
        return self


class DemoParams(Block):
    seed: Seed = 0
    tracks: PositiveInt = 5
    scenes: int = Field(default=36, ge=9, le=900)


class TracksParams(Block):
    detect: bool = True


class SplitParams(Block):
    strategy: Literal["track", "random"] = "track"
    seed: Seed = 0
    validation: float = Field(default=0.1, gt=0, le=0.45)
    test: float = Field(default=0.2, gt=0, le=0.45)
    folds: int = Field(default=5, ge=2)
    keep_sides: bool = True


class AuditParams(Block):
    max_distance: NonNegativeFloat = 0.33


class SelectParams(Block):
    shapes: list[Shape] = []
    borrow: list[Name] = []
    # For each set, what becomes of the classes that the model's own set lacks.
    mix: dict[Name, Literal["learn", "reject", "drop"]] = {}
    per_set: PositiveInt | None = None
    fold: NonNegativeInt | None = None


class BalanceParams(Block):
    method: Literal[
        "none", "class_weights", "equaled", "topped_up", "enlarged", "feature_sample"
    ] = "none"
    per_class: PositiveInt | None = None
    factor: PositiveInt = 30
    seed: Seed = 0


class PreprocessParams(Block):
    size: int = Field(default=32, ge=16, le=256)
    margin: float = Field(default=0.0, ge=0, le=0.5)
    color: Literal["grey", "rgb"] = "grey"
    contrast: Literal["none", "stretch", "clahe"] = "none"
    normalize: Literal["none", "centered", "standard"] = "centered"


class AugmentParams(Block):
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
    architecture: Name
    dataset: Name
    options: dict[str, Any]
    start_from: Name = SCRATCH
    skip: bool = False


class DetectorParams(ModelParams):
    borrow: list[Name] = []
    mix: list[Name] = []


class ClassifierParams(ModelParams):
    mine_with: Name = NONE
    select: SelectParams
    balance: BalanceParams
    preprocess: PreprocessParams
    augment: AugmentParams
    train: TrainParams


class AdaptParams(Block):
    epochs: NonNegativeInt = 0
    learning_rate: PositiveFloat = 1e-3


Multiplied = Literal["scores", "odds"]


class SystemParams(Block):
    detector: Name
    classifier: Name
    dataset: Name
    classes: list[str] = []
    adapt: AdaptParams = AdaptParams()
    multiply: Multiplied = "scores"


class RetrainParams(Block):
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

    @checks(mode="after")
    def _names_are_distinct(self) -> Self:
        names = [*self.classifiers, *self.detectors, *self.systems, SCRATCH, SHIPPED, NONE]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name '{name}' is taken. Give each model and system its own.")
        return self

    @checks(mode="after")
    def _references_resolve(self) -> Self:
        def require(key: str, name: str, known: Any) -> None:
            if name not in known:
                raise ValueError(f"'{key}' names the unknown '{name}'. {suggest(name, known)}")

        for section in ("classifiers", "detectors", "systems"):
            for name, block in getattr(self, section).items():
                require(f"{section}.{name}.dataset", block.dataset, self.datasets)
        for name in self.retrain.models:
            require("retrain.models", name, [*self.classifiers, *self.systems])
        for name, system in self.systems.items():
            require(f"systems.{name}.detector", system.detector, self.detectors)
            require(f"systems.{name}.classifier", system.classifier, self.classifiers)
        for name, detector in self.detectors.items():
            parents = [SCRATCH, SHIPPED, *self.detectors]
            require(f"detectors.{name}.start_from", detector.start_from, parents)
            others = set(self.datasets) - {detector.dataset}
            for key in ("borrow", "mix"):
                for lender in getattr(detector, key):
                    require(f"detectors.{name}.{key}", lender, others)
        for name, model in self.classifiers.items():
            key = f"classifiers.{name}"
            require(f"{key}.start_from", model.start_from, [SCRATCH, SHIPPED, *self.classifiers])
            require(f"{key}.mine_with", model.mine_with, [NONE, *self.detectors])
            for lender in model.select.borrow:
                require(f"{key}.select.borrow", lender, self.datasets)
            for lender in model.select.mix:
                others = set(self.datasets) - {model.dataset, *model.select.borrow}
                require(f"{key}.select.mix", lender, others)
            if model.select.fold is not None and model.select.fold >= self.split.folds:
                raise ValueError(f"'{key}.select.fold' must be below split.folds.")
            if model.select.fold is not None and (model.select.borrow or model.select.mix):
                raise ValueError(
                    f"'{key}.select' has both fold and borrow or mix, but borrowed signs are "
                    "not audited against folds. Remove one."
                )
        return self
