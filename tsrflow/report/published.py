"""The figures that the papers report for their own models, which our tables show beside ours."""

from dataclasses import dataclass
from typing import Any

# What to call each metric, by its key in metrics/NAME.json.
_METRIC_NAMES = {
    "accuracy": "accuracy",
    "group_accuracy": "group mean",
    "detector_auc": "detector's AUC",
    "f1": "F1",
}


@dataclass(frozen=True)
class Published:
    """One paper's score. The fields are the keys of `paper` in `tsrflow results --json`."""

    source: str
    score: float  # between 0 and 1
    measure: str = "accuracy"  # a key of metrics/NAME.json
    remark: str = ""

    @property
    def scored_by(self) -> str:
        """The name of the paper's metric."""
        return _METRIC_NAMES[self.measure]

    def __str__(self) -> str:
        text = f"{100 * self.score:g}"
        if self.measure != "accuracy":
            text = f"{self.scored_by} {text}"
        return f"{text}, {self.remark}" if self.remark else text

    def beside(self, scores: dict[str, Any]) -> str:
        """Give the paper's score, and also ours if its metric is not the tables' usual one."""
        if self.measure == "accuracy" or scores.get(self.measure) is None:
            return str(self)
        return f"{self}; ours {100 * scores[self.measure]:.2f}"


# By the name of the model in params.yaml that reproduces the paper's.
SCORES = {
    "lim2017_lisa": Published("Lim et al. 2017", 0.896, "f1", "on other LISA frames"),
    "sgw_cnn": Published("Shao et al. 2018", 0.9871),
    "sgw_cnn_split": Published("Shao et al. 2018", 0.9943, remark="or 99.1 by its own counts"),
    "shao2018": Published("Shao et al. 2018", 0.9933, "detector_auc"),
    "lenet_gabor": Published("Cao et al. 2019", 0.9975, "group_accuracy", "on its own test sample"),
    "enet_v1": Published("Xie et al. 2019", 0.9869),
    "enet_v2": Published("Xie et al. 2019", 0.9678),
    "tsc_m": Published("Triki et al. 2023", 0.9856),
    "tsc_ma": Published("Triki et al. 2023", 0.9891, remark="or 99.91 in its abstract"),
    "tsc_ma_btsc": Published("Triki et al. 2023", 0.9927),
}

# Each paper measured its time on its authors' machine, and at its own frame size.
TIMES = {
    "cao2019": "5.4 ms per crop",
    "lim2017": "4,264 ms on a CPU and 29.6 ms on a GPU, in Full HD",
    "shao2018": "159 ms",
    "triki2023": "60 ms",
    "xie2019": "188 ms, at width 1.0",
}


def paper_cell(name: str, scores: dict[str, Any]) -> str:
    """Return the text for a table's column "paper", given the model's test scores."""
    return SCORES[name].beside(scores) if name in SCORES else "-"
