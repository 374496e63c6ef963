"""The README, the manual and the model cards repeat the records' figures, and must follow them."""

import pytest

from harness.project import REPOSITORY
from tsrflow.core.io.storage import read_json
from tsrflow.inference.loading.shipped import shipped_systems

FAMILIES = {"forb": "prohibitory", "mand": "mandatory", "warn": "warning", "prio": "priority"}
CLASSIFIERS = {"europe": "signnet_europe", "realtime": "signnet"}


def record(name):
    return read_json(REPOSITORY / "metrics" / "reference" / f"{name}.json")


def manual(page):
    return (REPOSITORY / "docs" / f"{page}.md").read_text()


def cells(*values):
    return "| " + " | ".join(values) + " |"


def percent(share):
    """As the manual writes it: 92.9 %, but 100 %."""
    return "100 %" if share == 1 else f"{100 * share:.1f} %"


def headlines(system):
    """By the README's rows."""
    abroad = record("benchmarks/abroad")["models"][system]["outcomes"]["known"]
    scenes = record("benchmarks/fast_path")["systems"][system]["shipped"]
    return {
        "Recall, Europe set": f"{100 * abroad['right']:.1f}",
        "Misclassified, Europe set": f"{100 * abroad['wrong']:.1f}",
        "Accuracy, GTSRB": f"{100 * record(CLASSIFIERS[system])['accuracy']:.2f}",
        "Mean AUC as shipped, GTSDB": f"{100 * scenes['mean_auc']:.2f}",
        "Mean AUC as shipped, GTSDB darkened": f"{100 * scenes['dark_mean_auc']:.1f}",
    }


@pytest.mark.parametrize(("column", "system"), [(2, "europe"), (3, "realtime")])
def test_the_readme_has_the_recorded_figures(column, system):
    lines = (REPOSITORY / "README.md").read_text().splitlines()
    for row, figure in headlines(system).items():
        (line,) = (line for line in lines if line.startswith(f"| {row} |"))
        assert line.split("|")[column].strip() == f"{figure} %", row


def test_the_readme_has_the_recorded_speeds():
    readme = (REPOSITORY / "README.md").read_text()
    for scenes, timed in record("benchmarks/peer_speed")["scenes"].items():
        rows = [timed["systems"][name] for name in ("world", "europe", "realtime")]
        times = " | ".join(f"{row['frame_ms']:.0f} ms" for row in rows)
        assert f"| Time per frame, {scenes} | {times} |" in readme
        for precision in timed["peer_ms"]:
            ratios = " | ".join(f"{row['ratio'][precision]} times" for row in rows)
            assert f"| Against YOLO26n in {precision}, {scenes} | {ratios} |" in readme


@pytest.mark.parametrize("system", CLASSIFIERS)
def test_a_model_card_has_the_recorded_figures(system):
    card = (shipped_systems()[system] / "MODEL_CARD.md").read_text()
    outcomes = record("benchmarks/abroad")["models"][system]["outcomes"]
    for key, family in FAMILIES.items():
        signs, right, wrong = (outcomes[key][column] for column in ("signs", "right", "wrong"))
        assert f"| {family} | {signs} | {100 * right:.1f} | {100 * wrong:.1f} |" in card
    for row, figure in headlines(system).items():
        assert figure in card, row


def test_worlds_model_card_has_the_recorded_figures():
    card = (shipped_systems()["world"] / "MODEL_CARD.md").read_text()
    for scores in record("benchmarks/world")["sets"].values():
        for row in (scores["outcomes"] | scores.get("hard_cases", {})).values():
            right, wrong = 100 * row["right"], 100 * row["wrong"]
            assert f"| {row['signs']:,} | {right:.1f} | {wrong:.1f} |" in card


@pytest.mark.parametrize("name", ["disk_gtsdb", "disk_large"])
def test_the_manual_has_the_recorded_disk_use(name):
    disk = record(f"benchmarks/{name}")
    ratios = [f"{disk[key]:.2f} times" for key in ("workspace", "with_flows_and_remote")]
    assert cells(f"{disk['images_mb']:.0f} MB", *ratios) in manual("scale")


def test_the_manual_has_the_recorded_decoding_times():
    page = manual("scale")
    timed = record("benchmarks/decode_once")
    commands = [timed[key] for key in ("inspect", "init", "repro", "after_correction")]
    for row in (*timed["decoding"].values(), *commands):
        assert cells(f"{row['seconds']:.0f}", f"{row['cpu_seconds']:.0f}") in page
    for way, ratio in timed["seconds_over"].items():
        assert f"**{ratio:.2f} times**" in page
        assert f"{timed['cpu_seconds_over'][way]:.2f} times its CPU seconds" in page


def test_the_manual_has_the_recorded_cost_of_each_data_stage():
    sizes = record("benchmarks/scale")["sizes"]
    rows = {f"`{stage}`": [size["stages"][stage] for size in sizes] for stage in sizes[0]["stages"]}
    for label, runs in (rows | {"all": sizes}).items():
        seconds = [f"{run['cpu_seconds']:.1f}" for run in runs]
        memory = [f"{run['peak_gb']:.2f}" for run in runs]
        assert cells(label, *seconds, *memory) in manual("scale")


def test_the_manual_has_the_recorded_memory_of_training():
    smaller, larger = (run["peak_gb"] for run in record("benchmarks/training_memory")["runs"])
    for stage in smaller:
        peaks = [f"{run[stage]:.2f}" for run in (smaller, larger) if stage in run]
        assert cells(*peaks) in manual("scale"), stage


@pytest.mark.parametrize("name", ["review_europe", "review_indonesia"])
@pytest.mark.parametrize("kind", ["wrong_class", "missing_box", "bad_box", "no_sign"])
def test_the_manual_has_the_recorded_recall_of_the_review(name, kind):
    found = record(f"benchmarks/{name}")[kind]
    peer = percent(max(found["cleanlab"].values())) if "cleanlab" in found else "no such check"
    assert cells(str(found["planted"]), percent(found["recall"]), peer) in manual("review")


def test_the_manual_has_the_recorded_time_of_a_review():
    page = manual("review")
    timed = record("benchmarks/review_speed")
    on_scenes = [timed["scenes"][key] for key in ("default_detect", "detect", "review")]
    for row in (*on_scenes, timed["crops"]["review"]):
        assert cells(f"{row['seconds']:.0f}", f"{row['peak_gb']:.2f}") in page
    assert f"**{timed['review_over_detect']:.1f} times**" in page


def test_the_manual_has_the_recorded_proposals_of_shaos_detector():
    for row in record("benchmarks/shao_proposals")["variants"].values():
        recalls = map(percent, row["recall"].values())
        assert cells(f"{row['per_frame']:,.0f}", *recalls) in manual("methods")
