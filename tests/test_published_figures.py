"""The README and the model cards repeat figures of the records, and must follow them."""

import pytest

from harness.project import REPOSITORY
from tsrflow.core.io.storage import read_json

FAMILIES = {"forb": "prohibitory", "mand": "mandatory", "warn": "warning", "prio": "priority"}
CARDS = {"europe": "MODEL_CARD_EUROPE.md", "realtime": "MODEL_CARD.md"}
CLASSIFIERS = {"europe": "signnet_europe", "realtime": "signnet"}


def record(name):
    return read_json(REPOSITORY / "metrics" / "reference" / f"{name}.json")


def headlines(system):
    """By the README's rows."""
    abroad = record("benchmarks/abroad")["models"][system]["outcomes"]["known"]
    scenes = record("benchmarks/fast_path")["systems"][system]["shipped"]
    return {
        "on other countries' roads": [f"{100 * abroad[key]:.1f}" for key in ("right", "wrong")],
        "GTSRB accuracy": [f"{100 * record(CLASSIFIERS[system])['accuracy']:.2f}"],
        "GTSDB mean AUC": [f"{100 * scenes['mean_auc']:.2f}"],
        "in the dark": [f"{100 * scenes['dark_mean_auc']:.1f}"],
    }


@pytest.mark.parametrize(("column", "system"), [(2, "europe"), (3, "realtime")])
def test_the_readme_has_the_recorded_figures(column, system):
    lines = (REPOSITORY / "README.md").read_text().splitlines()
    speed = record("benchmarks/realtime")["systems"][system]
    cells = {row: ", ".join(f"{one} %" for one in own) for row, own in headlines(system).items()}
    cells["a 1360x800 frame"] = f"{speed['frame_ms']:.0f} ms, {speed['ratio']['float32']} times"
    for row, figures in cells.items():
        (line,) = (line for line in lines if line.startswith(f"| {row}"))
        assert line.split("|")[column].strip().startswith(figures), row


@pytest.mark.parametrize("system", CARDS)
def test_a_model_card_has_the_recorded_figures(system):
    card = (REPOSITORY / "tsrflow" / "inference" / CARDS[system]).read_text()
    outcomes = record("benchmarks/abroad")["models"][system]["outcomes"]
    for key, family in FAMILIES.items():
        signs, right, wrong = (outcomes[key][column] for column in ("signs", "right", "wrong"))
        assert f"| {family} | {signs} | {100 * right:.1f} | {100 * wrong:.1f} |" in card
    for row, figures in headlines(system).items():
        assert all(figure in card for figure in figures), row
