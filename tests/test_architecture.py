import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from harness.project import REPOSITORY
from tsrflow.operations.stage_kinds import KINDS

GRAPH = YAML(typ="safe").load(REPOSITORY / "dvc.yaml")["stages"]


def test_the_graph_has_the_stages_that_the_runner_and_the_folder_have():
    loops = {name: stage.get("foreach") for name, stage in GRAPH.items()}
    sections = {name: kind.section and f"${{{kind.section}}}" for name, kind in KINDS.items()}
    assert loops == {"fingerprint": None, **sections}
    assert {path.stem for path in REPOSITORY.glob("tsrflow/stages/[a-z]*.py")} == set(GRAPH)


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
