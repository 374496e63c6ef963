import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from tests.support.project import REPOSITORY
from tsrflow.stages.runner import STAGES


def test_every_stage_of_the_graph_has_its_file_and_depends_on_it():
    stages = YAML(typ="safe").load(REPOSITORY / "dvc.yaml")["stages"]
    loops = {name: stage.get("foreach") for name, stage in stages.items()}
    assert loops == {name: section and f"${{{section}}}" for name, section in STAGES.items()}
    for name, stage in stages.items():
        code = [path for path in stage.get("do", stage)["deps"] if path.startswith("tsrflow/")]
        assert f"tsrflow/stages/{name}.py" in code
        assert all("$" in path or (REPOSITORY / path).exists() for path in code)


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("tsrflow.recognizer, tsrflow.cli.main, tsrflow.cli.detect", "jax"),
        ("tsrflow.experiments.sweep, tsrflow.production.promotion", "prefect"),
    ],
)
def test_imports_point_one_way(modules, forbidden):
    check = f"import sys, {modules}; sys.exit('{forbidden}' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
