"""The graph of stages in dvc.yaml."""

from collections.abc import Iterable
from graphlib import TopologicalSorter
from pathlib import Path

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.schema import Params
from tsrflow.operations.dvc_adapter.commands import Dvc

Graph = dict[str, set[str]]  # each stage, with the stages whose outputs it reads

# These stages read raw files, which a sweep's workers do not have.
RAW_STAGES = ("draw", "source", "ingest", "check")
# These stages prepare the data that all models share, in this order.
DATA_STAGES = ("tracks", "split", "audit")


def read_graph(root: Path) -> Graph:
    """Ask DVC for the graph of the workspace at `root`."""
    return Dvc(root).graph()


def with_upstream(graph: Graph, targets: Iterable[str]) -> Graph:
    """Return the targets and every stage that they need, in an order in which they can run."""
    needed: set[str] = set()
    waiting = list(targets)
    while waiting:
        stage = waiting.pop()
        if stage not in needed:
            needed.add(stage)
            waiting += graph[stage]
    order = TopologicalSorter({stage: sorted(graph[stage]) for stage in sorted(needed)})
    return {stage: graph[stage] for stage in order.static_order()}


def direct_dependencies(graph: Graph) -> Graph:
    """Return the graph without each edge that a longer path implies: its transitive reduction."""
    ancestors: Graph = {}
    direct: Graph = {}
    for stage in TopologicalSorter(graph).static_order():
        indirect = {ancestor for parent in graph[stage] for ancestor in ancestors[parent]}
        direct[stage] = graph[stage] - indirect
        ancestors[stage] = graph[stage] | indirect
    return direct


def stages_named(graph: Iterable[str], *names: str) -> list[str]:
    """Return the stages with one of these names before the `@`, as `train` in train@tsc_m."""
    return [stage for stage in graph if stage.partition("@")[0] in names]


def scoring_stage(params: Params, model: str) -> str:
    """Return the stage that scores a classifier or a system."""
    if model in params.classifiers:
        return f"evaluate@{model}"
    if model in params.systems:
        return f"evaluate_system@{model}"
    hint = suggest(model, [*params.classifiers, *params.systems])
    raise InputError(f"params.yaml has no classifier or system '{model}'. {hint}")
