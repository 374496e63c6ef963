"""`--read`, with which the user settles what a data set's files leave open."""

from tests.datasets.helpers import BOX, put
from tsrflow.core.io.storage import write_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.reading import parse_read_options
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset
from tsrflow.operations.declarations import restricted_params
from tsrflow.operations.preflight import preflight
from tsrflow.operations.template.own_data import data_values, render_params
from tsrflow.stages import ingest


def test_the_options_reach_params_yaml_and_the_ingest_stage(tmp_path):
    files = {"a.png": None, "old/a.png": None, "x.csv": "stop,20,10,60,40,a.png\n"}
    data = put(tmp_path / "signs", files)
    options = parse_read_options(["columns=class,y1,x1,y2,x2,file", "exclude=old"])
    put(tmp_path, {"params.yaml": render_params(data_values(data, preflight(data, options)))})

    workspace = Workspace(tmp_path)
    source = {"synthetic": False, "path": "signs"}
    write_json(workspace.data("source", "own") / "source.json", source)
    params = load_params(tmp_path / "params.yaml")
    ingest.run(workspace, restricted_params(ingest.STAGE, params, "own"), "own")
    signs = Dataset(workspace.data("ingest", "own")).tables.signs()
    assert signs.select("source", "x1", "y1", "x2", "y2").rows() == [("a.png", *BOX)]
