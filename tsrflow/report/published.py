"""What the papers report for their own models, to stand beside our figures."""

from dataclasses import dataclass
from typing import Any

# By their keys in metrics/NAME.json.
_MEASURES = {
    "accuracy": "accuracy",
    "group_accuracy": "group mean",
    "detector_auc": "detector's AUC",
    "f1": "F1",
}


@dataclass(frozen=True)
class Published:
    source: str
    score: float  # a share
    measure: str = "accuracy"
    remark: str = ""

    @property
    def scored_by(self) -> str:
        return _MEASURES[self.measure]

    def __str__(self) -> str:
        label = "" if self.measure == "accuracy" else f"{self.scored_by} "
        figure = f"{label}{100 * self.score:g}"
        return ", ".join(filter(None, (figure, self.remark)))

    def beside(self, scores: dict[str, Any]) -> str:
        """With our score by the paper's measure, where the tables have another."""
        ours = None if self.measure == "accuracy" else scores.get(self.measure)
        return str(self) if ours is None else f"{self}; ours {100 * ours:.2f}"


_SHAO, _TRIKI, _XIE = "Shao et al. 2018", "Triki et al. 2023", "Xie et al. 2019"
SCORES = {
    "lim2017_lisa": Published("Lim et al. 2017", 0.896, "f1", "on other LISA frames"),
    "sgw_cnn": Published(_SHAO, 0.9871),
    "sgw_cnn_split": Published(_SHAO, 0.9943, remark="or 99.1 by its own counts"),
    "shao2018": Published(_SHAO, 0.9933, "detector_auc"),
    "lenet_gabor": Published("Cao et al. 2019", 0.9975, "group_accuracy", "on its own draw"),
    "enet_v1": Published(_XIE, 0.9869),
    "enet_v2": Published(_XIE, 0.9678),
    "tsc_m": Published(_TRIKI, 0.9856),
    "tsc_ma": Published(_TRIKI, 0.9891, remark="or 99.91 in its abstract"),
    "tsc_ma_btsc": Published(_TRIKI, 0.9927),
}


def paper_cell(name: str, scores: dict[str, Any]) -> str:
    return SCORES[name].beside(scores) if name in SCORES else "-"


# Each on its authors' machine and frame size.
TIMES = {
    "cao2019": "5.4 ms a crop",
    "lim2017": "4,264 ms on a CPU and 29.6 on a GPU, Full HD",
    "shao2018": "159 ms",
    "triki2023": "60 ms",
    "xie2019": "188 ms, at width 1.0",
}
