import json
import subprocess

from tsrflow.training.curves import LiveCurves, write_curves

HISTORY = [
    {"epoch": 1, "loss": 2.5, "validation_score": 0.25},
    {"epoch": 2, "loss": 1.5, "validation_score": 0.75},
]


def test_live_curves_write_their_own_folder_and_nothing_else(tmp_path, monkeypatch):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DVC_STUDIO_TOKEN", "a user's token")
    posted = []
    monkeypatch.setattr("dvclive.live.post_to_studio", lambda *event: posted.append(event))

    LiveCurves(tmp_path / "live", HISTORY)  # an earlier run, which got further
    LiveCurves(tmp_path / "live", []).log(HISTORY[0])
    scores = tmp_path / "live/plots/metrics/validation_score.tsv"
    assert scores.read_text() == "step\tvalidation_score\n1\t0.25\n"
    assert json.loads((tmp_path / "live/metrics.json").read_text())["loss"] == 2.5
    assert {path.name for path in tmp_path.iterdir()} == {".git", "live"}
    assert not posted


def test_plots_have_their_columns_even_without_epochs(tmp_path):
    files = tmp_path / "training.csv", tmp_path / "loss.csv"
    write_curves(HISTORY, *files)
    assert files[0].read_text().split() == [
        "epoch,loss,validation_score",
        "1,2.5,0.25",
        "2,1.5,0.75",
    ]
    assert files[1].read_text().split() == ["epoch,loss", "1,2.5", "2,1.5"]
    write_curves([], *files)
    assert [file.read_text().strip() for file in files] == ["epoch,validation_score", "epoch,loss"]
