import re
import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from harness.project import REPOSITORY
from tsrflow.operations.declarations import declared_stages

GRAPH = YAML(typ="safe").load(REPOSITORY / "dvc.yaml")["stages"]
STAGES = declared_stages()


def test_the_graph_has_the_stages_that_the_folder_has():
    loops = {kind: stage.get("foreach") for kind, stage in GRAPH.items()}
    sections = {kind: stage.section and f"${{{stage.section}}}" for kind, stage in STAGES.items()}
    assert loops == {"link": None, "fingerprint": None, **sections}
    assert {path.stem for path in REPOSITORY.glob("tsrflow/stages/[a-z]*.py")} == set(GRAPH)


def as_in_dvc(path):
    return re.sub(r"{(\w+)}", r"${item.\1}", path).replace("${item.name}", "${key}")


@pytest.mark.parametrize("kind", STAGES)
def test_the_graph_agrees_with_what_a_stage_declares(kind):
    stage, entry = STAGES[kind], GRAPH[kind].get("do", GRAPH[kind])
    address = f"{kind}@${{key}}" if stage.section else kind
    listed = [one for key in ("outs", "metrics", "plots") for one in entry.get(key, ())]
    declared = [*stage.outputs.values(), *stage.in_git]
    assert {path for one in listed for path in one} == set(map(as_in_dvc, declared))
    assert entry["cmd"] == f"tsrflow stage {address}"
    assert {f"data/fingerprint/{address}.json", *map(as_in_dvc, stage.needs)} <= set(entry["deps"])


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("tsrflow.inference.recognizer, tsrflow.cli.commands, tsrflow.cli.detect", "jax"),
        (
            "tsrflow.operations.experiments.sweep, tsrflow.operations.production.promotion",
            "prefect",
        ),
    ],
)
def test_imports_point_one_way(modules, forbidden):
    check = f"import sys, {modules}; sys.exit('{forbidden}' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
