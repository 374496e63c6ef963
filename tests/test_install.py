"""From a wheel, outside the checkout: a user's own COCO data becomes a model and a report."""

import csv
import shutil

import pillow_heif
import pytest

from harness.project import check_out, stages_run
from tests.support import own_data
from tests.support.browser import browser_page
from tests.support.install import Installed, build_wheel
from tests.support.signs import NO_ENTRY, draw_sign, road
from tests.support.videos import photo, write_video
from tsrflow.core.imaging.images import write_image
from tsrflow.inference.video import video_writer

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return check_out(tmp_path_factory.mktemp("source")).root


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    return build_wheel(f"git+{source.as_uri()}", tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def work(wheel, tmp_path_factory):
    user = Installed(tmp_path_factory.mktemp("user"), wheel, "train")
    own_data.write_coco(user.root / "my signs", 45)
    user.run("tsrflow", "init", "work", "--data", "my signs")
    user.root /= "work"
    detector = "detectors.own_detector.options"
    classifier = "classifiers.own_classifier"
    brief = {f"{detector}.crops": 320, f"{classifier}.balance.per_class": 80}
    for block in (detector, classifier):
        brief |= {f"{block}.train.epochs": 2, f"{block}.train.batch_size": 16}
    user.set(brief)
    user.log = user.run("dvc", "repro")
    user.commit()
    yield user
    user.kill_processes()


def test_the_small_install_detects_without_the_training_libraries(wheel, tmp_path):
    user = Installed(tmp_path, wheel)
    for absent in ("jax", "dvc", "prefect", "polars"):
        assert "No module named" in user.run("python", "-c", f"import {absent}", status=1)
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 60)
    write_image(tmp_path / "photo.jpg", image)
    write_image(tmp_path / "crop.jpg", image[110:190, 360:440])
    assert "no entry" in user.run("tsrflow", "detect", "photo.jpg", "--out", "result")
    assert "no entry" in user.run("tsrflow", "classify", "crop.jpg")
    photo(tmp_path / "phone/a.avif", {1: "N", 2: (50.0,), 3: "E", 4: (7.0,)})
    pillow_heif.encode("RGB", (640, 400), image.tobytes(), tmp_path / "phone/b.heic")
    write_video(tmp_path / "phone/c.mp4", [image] * 2)
    output = user.run("tsrflow", "detect", "phone", "--out", "result", "--save", "voc")
    assert output.count("no entry") == 3 and (tmp_path / "result/signs.geojson").exists()
    (tmp_path / "params.yaml").write_text("profile: demo\n")  # as in a clone
    assert "the shipped one is exported" in user.run("tsrflow", "export", "europe", "--out", "out")
    for command in ("init", "score"):
        assert "Install tsrflow[train]" in user.run("tsrflow", command, "work", status=2)


def test_fine_tuning_gives_a_system_that_reads_the_users_signs(work):
    assert work.json("metrics/own_classifier.json")["accuracy"] > 0.8
    assert work.json("metrics/own.json")["map50"] > 0.7
    assert set(work.json("metrics/robustness/own.json")) > {
        "dark",
        "fog",
        "blur",
        "noise",
        "occlusion",
    }
    assert work.json("exports/own/detector/model.json")["checked"]["largest_difference"] < 1e-3
    with video_writer(work.root.parent / "drive.mp4", 10) as write:
        for _ in range(4):
            write(own_data.scene(0)[0])
    work.run("tsrflow", "detect", "../drive.mp4", "--model", "own", "--out", "../result")
    with (work.root.parent / "result/drive.csv").open() as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"<b>=1+1", "'=cmd $x$"}


def test_no_cell_of_any_csv_is_a_formula(work):
    cells = [
        cell
        for path in work.root.rglob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    ]
    assert any("<b>=1+1" in cell for cell in cells)
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)


def test_the_report_stands_alone_and_keeps_names_as_text(work, tmp_path):
    alone = shutil.copy(work.root / "report/index.html", tmp_path)
    with browser_page() as page:
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(f"file://{alone}")
        assert [url for url in requests if not url.startswith("data:")] == [f"file://{alone}"]
        assert not errors and page.evaluate("[...document.images].every(i => i.naturalWidth)")
        text = page.inner_text("body")
        for part in (
            "Leaderboard",
            "Robustness",
            "Worst mistakes",
            "Likely wrong labels",
            "Leak audit",
        ):
            assert part in text
        assert f"{100 * work.json('metrics/own.json')['map50']:.1f}"[:-1] in text
        assert "<b>=1+1" in text
        class_names = page.locator("table.classes bdi").all_text_contents()
        assert {"<b>=1+1", "=cmd $x$"} <= set(class_names)


def test_flows_and_experiments_run_in_the_workspace(work):
    output = work.run("python", "-m", "flows.retrain")
    assert "own is promoted" in output and "Running stage" not in output
    output = work.run("dvc", "exp", "run", "-S", "audit.max_distance=0.3300001")
    assert stages_run(output) == {"link", "fingerprint", "audit"}
    assert "Ran experiment" in output


def test_an_upgrade_reruns_the_stages_that_it_changes(work, source, tmp_path):
    assert work.stale() == []
    with (source / "tsrflow/evaluation/corruptions.py").open("a") as file:
        file.write("# A later release.\n")
    stage = source / "tsrflow/stages/robustness.py"
    # This changes the stage's code but not its output, so no later stage has to run.
    stage.write_text(stage.read_text().replace("scores = {}", "scores = dict()"))
    work.install(build_wheel(source, tmp_path))
    assert stages_run(work.run("dvc", "repro")) == {"fingerprint", "robustness@own"}


def test_a_plain_workspace_has_the_whole_graph_and_init_overwrites_nothing(work):
    work.run("tsrflow", "init", "../plain")
    plain = work.root.parent / "plain"
    assert "train@signnet" in work.run("dvc", "--cd", str(plain), "stage", "list", "--name-only")
    (plain / "params.yaml").write_text("mine")
    (plain / "tsrflow").unlink()
    work.run("tsrflow", "init", "../plain")
    assert (plain / "params.yaml").read_text() == "mine" and (plain / "tsrflow/stages").is_dir()
    assert "neither empty nor a workspace" in work.run("tsrflow", "init", "..", status=2)
