"""The stage graph, as DVC reads it from dvc.yaml."""

import io
from collections.abc import Collection, Iterable
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.schema import Params

Graph = dict[str, set[str]]  # each stage, and those whose outputs it reads
Lock = dict[str, Any]  # the stages of a dvc.lock

RAW_STAGES = ("draw", "source", "ingest", "check")  # these need the raw files, which workers lack
DATA_STAGES = ("tracks", "split", "audit")


def read_graph(root: Path) -> Graph:
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        with Repo(str(root)) as repo:
            graph = repo.index.graph
            return {s.name: {u.name for u in graph.successors(s)} for s in graph}
    except DvcException as error:
        raise InputError(f"DVC cannot read dvc.yaml: {error}") from None


def parse_lock(content: bytes) -> Lock:
    return YAML(typ="safe").load(content)["stages"]


def sound_lock(path: Path) -> Lock:
    """Empty if it is absent or broken: DVC does not write it atomically, so a kill can halve it."""
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from voluptuous import Invalid

    try:
        COMPILED_LOCKFILE_SCHEMA(content := YAML(typ="safe").load(path.read_bytes()))
    except (OSError, YAMLError, Invalid):
        return {}
    return content.get("stages", {})


def is_one_run(lock: Lock, stages: Collection[str]) -> bool:
    """Whether the lock has these stages, and each read what the others wrote."""
    entries = [lock[stage] for stage in stages if stage in lock]
    written = {out["path"]: out["md5"] for entry in entries for out in entry["outs"]}
    read = [dep for entry in entries for dep in entry["deps"] if dep["path"] in written]
    return len(entries) == len(stages) and all(dep["md5"] == written[dep["path"]] for dep in read)


def format_lock(stages: Lock) -> str:
    yaml, text = YAML(), io.StringIO()
    yaml.dump({"schema": "2.0", "stages": stages}, text)
    return text.getvalue()


def with_upstream(graph: Graph, targets: Iterable[str]) -> Graph:
    """The targets and all that they need, with every stage after those that it needs."""
    needed: set[str] = set()
    waiting = list(targets)
    while waiting:
        if (stage := waiting.pop()) not in needed:
            needed.add(stage)
            waiting += graph[stage]
    order = TopologicalSorter({stage: sorted(graph[stage]) for stage in sorted(needed)})
    return {stage: graph[stage] for stage in order.static_order()}


def stages_named(graph: Graph, *names: str) -> list[str]:
    return [stage for stage in graph if stage.partition("@")[0] in names]


def scoring_stage(params: Params, model: str) -> str:
    known = [*params.classifiers, *params.systems]
    if model not in known:
        hint = suggest(model, known)
        raise InputError(f"params.yaml has no classifier or system '{model}'. {hint}")
    return f"evaluate@{model}" if model in params.classifiers else f"evaluate_system@{model}"
