"""Compare the models of two sources in a workspace."""

from tsrflow.core.errors import InputError, name_some, suggest
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.evaluation.comparison import Comparison
from tsrflow.operations.comparison.changes import changed_parameters, changed_signs
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.scoring import NothingInCommon, score_fairly
from tsrflow.operations.comparison.sources import (
    ModelFolder,
    Source,
    StoredModel,
    dataset_name,
    trained_digest,
)
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.report.comparison import ComparedModel


def shared_models(a: Source, b: Source, chosen: str | None) -> list[str]:
    """Name the models to compare: the chosen one, or else all that both sources have.

    A model's folder is compared with the other source's model of the same name, or else with its
    only model of the same kind.
    """
    folders = [source for source in (b, a) if isinstance(source, ModelFolder)]
    runs = [source for source in (b, a) if not isinstance(source, ModelFolder)]
    if chosen:
        names = [chosen]
    elif not folders:
        names = [name for name in b.kinds if a.kinds.get(name) == b.kinds[name]]
    elif not runs or folders[0].name in runs[0].kinds:
        names = [folders[0].name]
    else:
        names = [name for name, kind in runs[0].kinds.items() if kind == folders[0].kind]
        if len(names) > 1:
            raise InputError(
                f"{runs[0].title} has several models that {folders[0].title} could be compared "
                f"with: {name_some(names)}. Choose one with --model."
            )
    if not names:
        raise InputError(
            f"{a.title} and {b.title} have no model in common. The first has {_listed(a)}, and the "
            f"second has {_listed(b)}. To compare models with different names, give a folder."
        )
    for name in names:
        for run in runs:
            if name not in run.kinds:
                raise InputError(
                    f"{run.title} has no classifier or system '{name}'. {suggest(name, run.kinds)}"
                )
        kind_a, kind_b = (_kind(source, name) for source in (a, b))
        if kind_a != kind_b:
            raise InputError(
                f"A {kind_a} ({a.title}) cannot be compared with a {kind_b} ({b.title}). "
                "A system's folder holds its classifier in classifier/."
            )
    return names


def compare_model(
    workspace: Workspace, params: Params, name: str, a: Source, b: Source, split: str
) -> ComparedModel:
    """Score one model of both sources on today's labels, and find what changed between them."""
    models = a.open(name), b.open(name)
    today = SplitDataset.open(workspace, _dataset_for(params, name, models))
    before, after = (model.dataset() for model in models)
    history = History(today, [dataset for dataset in (before, after) if dataset])
    system = params.systems.get(name)
    classes = system.classes if system and system.classes else None
    folders = [model.folder for model in models]
    detections = {model.folder: model.detections for model in models}
    try:
        scores = score_fairly(history, folders, split, classes, detections)
    except NothingInCommon as reason:
        raise InputError(f"{name}: {a.title} and {b.title} cannot be compared: {reason}.") from None

    signs = None
    if before and after:
        signs = changed_signs(history, before, after)
    elif trained_digest(models[0].folder) == trained_digest(models[1].folder):
        signs = changed_signs(history, today.dataset, today.dataset)
    return ComparedModel(
        name=name,
        split=split,
        dataset_name=today.name,
        dataset=today.dataset,
        comparison=Comparison(*scores.models),
        trained_signs=scores.trained_signs,
        unknown_classes=scores.unknown_classes,
        changed_signs=signs,
        changed_parameters=changed_parameters(name, *models),
    )


def _dataset_for(params: Params, name: str, models: tuple[StoredModel, StoredModel]) -> str:
    """Choose the data set that params.yaml gives this model, or else the one it was trained on."""
    entry = params.systems.get(name) or params.classifiers.get(name)
    if entry:
        return entry.dataset
    # Sorted, so that the choice is the same if A and B change places.
    for dataset in sorted(dataset_name(model.folder) for model in models):
        if dataset in params.datasets:
            return dataset
    if len(params.datasets) == 1:
        return next(iter(params.datasets))
    raise InputError(
        f"{name}: neither model was trained on a data set of this workspace. Give --model the name "
        "of a model in params.yaml, to compare them on its data set."
    )


def _kind(source: Source, name: str) -> str:
    return source.kind if isinstance(source, ModelFolder) else source.kinds[name]


def _listed(source: Source) -> str:
    return name_some([f"the {kind} {name}" for name, kind in source.kinds.items()], limit=3)
