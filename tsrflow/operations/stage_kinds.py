"""For each kind of stage: the parameters that it may read, and the code that it loads by name."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, cast

from tsrflow.core.params.schema import NONE, Params
from tsrflow.models.registry import architecture_module

Key = tuple[str, ...]


def _classifier(params: Params, name: str) -> list[str]:
    return [architecture_module("classifiers", params.classifiers[name].architecture)]


def _detector(params: Params, name: str) -> list[str]:
    return [architecture_module("detectors", params.detectors[name].architecture)]


def _training(params: Params, name: str) -> list[str]:
    if (miner := params.classifiers[name].mine_with) == NONE:
        return _classifier(params, name)
    return [
        *_classifier(params, name),
        "tsrflow.models.classification.backgrounds",
        *_detector(params, miner),
    ]


def _system(params: Params, name: str) -> list[str]:
    system = params.systems[name]
    return _detector(params, system.detector) + _classifier(params, system.classifier)


def _every_model(params: Params, _: str) -> list[str]:
    classifiers = [one for name in params.classifiers for one in _classifier(params, name)]
    return classifiers + [one for name in params.detectors for one in _detector(params, name)]


@dataclass(frozen=True)
class Kind:
    section: str | None  # of params.yaml: the stage runs once for each of its entries
    # `@` is the stage's own entry, and `*` is each entry of a section.
    keys: str = ""
    # Outputs, with the entry's values filled in. If one was skipped, so is this stage.
    needs: str = ""
    loads: Callable[[Params, str], list[str]] = lambda *_: []

    def settings(self, params: Params, name: str) -> dict[Key, Any]:
        keys = (key.replace("@", f"{self.section}.{name}").split(".") for key in self.keys.split())
        return dict(found for key in keys for found in _values(params, tuple(key), ()))

    def view(self, params: Params, name: str) -> Params:
        """Only the listed keys, so that reading one that no fingerprint covers is an error."""
        view = SimpleNamespace()
        for key, value in self.settings(params, name).items():
            block, whole = vars(view), params
            for part in key[:-1]:
                whole = _child(whole, part)
                inner = block.setdefault(part, {} if isinstance(whole, dict) else SimpleNamespace())
                block = inner if isinstance(inner, dict) else vars(inner)
            block[key[-1]] = value
        return cast(Params, view)


def _child(block: Any, key: str) -> Any:
    return block[key] if isinstance(block, dict) else getattr(block, key)


def _values(block: Any, rest: Key, at: Key) -> Iterator[tuple[Key, Any]]:
    if not rest or block == {}:
        yield at, block
        return
    for key in block if rest[0] == "*" else rest[:1]:
        yield from _values(_child(block, key), rest[1:], (*at, key))


_EVERY_MODEL = "classifiers.*.architecture detectors.*.architecture systems.*.dataset"
_MIXES = "classifiers.*.dataset classifiers.*.select.mix detectors.*.dataset detectors.*.mix"
KINDS = {
    "draw": Kind("drawings", "profile @"),
    "source": Kind("datasets", "profile demo @"),
    "ingest": Kind("datasets", "@.layout @.path @.shrunk_to", "data/source/{name}"),
    "check": Kind("datasets", "@.allow_missing @.max_left_out", "data/ingest/{name}"),
    "tracks": Kind("datasets", "tracks", "data/ingest/{name}"),
    "split": Kind("datasets", "split tracks", "data/ingest/{name}"),
    "audit": Kind(None, f"audit datasets.*.layout {_MIXES}"),
    "balance": Kind(
        "classifiers", "@.dataset @.skip @.start_from @.select @.balance", "data/audit/{dataset}"
    ),
    "preprocess": Kind(
        "classifiers", "@.dataset @.preprocess split.strategy", "data/balance/{name}"
    ),
    "train": Kind("classifiers", "@", "data/balance/{name}", _training),
    "evaluate": Kind("classifiers", "@.dataset", "models/{name}", _classifier),
    "train_detector": Kind("detectors", "@", "data/ingest/{dataset}", _detector),
    "evaluate_system": Kind(
        "systems", "@", "data/ingest/{dataset} models/{detector} models/{classifier}", _system
    ),
    "robustness": Kind("systems", "@", "models/{name}", _system),
    "export": Kind(None, _EVERY_MODEL, loads=_every_model),
    "report": Kind(None, "datasets.*.layout classifiers systems", loads=_every_model),
}


def addresses(params: Params) -> dict[str, tuple[str, str]]:
    """Each stage's full name, such as train@tsc_m, with its kind and its entry's name."""
    return {
        f"{stage}@{name}" if name else stage: (stage, name)
        for stage, kind in KINDS.items()
        for name in (getattr(params, kind.section) if kind.section else [""])
    }
