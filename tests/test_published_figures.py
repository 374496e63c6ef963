"""The README and the model cards repeat figures of the records, and must follow them."""

import pytest

from harness.project import REPOSITORY
from tsrflow.core.io.storage import read_json
from tsrflow.inference.loading.shipped import shipped_systems

FAMILIES = {"forb": "prohibitory", "mand": "mandatory", "warn": "warning", "prio": "priority"}
CLASSIFIERS = {"europe": "signnet_europe", "realtime": "signnet"}


def record(name):
    return read_json(REPOSITORY / "metrics" / "reference" / f"{name}.json")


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
    cells = {row: f"{figure} %" for row, figure in headlines(system).items()}
    for row, figure in cells.items():
        (line,) = (line for line in lines if line.startswith(f"| {row} |"))
        assert line.split("|")[column].strip() == figure, row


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
