"""A run's loss and validation scores by epoch: through DVCLive as it goes, and as DVC's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tsrflow.core.io.storage import write_csv

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

Epoch = Mapping[str, float]  # `epoch`, `loss`, and the task's validation scores


class LiveCurves:
    """Logs each epoch to `FOLDER/plots/metrics/METRIC.tsv`, and the last to `FOLDER/metrics.json`.

    The folder is not a stage's output, so a run that fails leaves the last model's plots alone.

    Args:
        folder: DVCLive's folder. The curves of an earlier run are removed from it.
        history: The epochs that a resumed run has already finished.
    """

    def __init__(self, folder: Path, history: Sequence[Epoch]) -> None:
        from dvclive import Live  # this takes half a second, which only training should pay

        class FilesOnly(Live):
            """DVCLive has no option to turn these two off."""

            def _init_dvc(self) -> None:
                """Do not open the DVC repository, nor create one in a plain git repository."""

            def _init_studio(self) -> None:
                """Do not report to DVC Studio, even if the user has a token for it."""

        self._live = FilesOnly(str(folder), save_dvc_exp=False, dvcyaml=None)
        # DVCLive's own `resume` would keep an epoch that was logged but never checkpointed.
        for epoch in history:
            self.log(epoch)

    def log(self, epoch: Epoch) -> None:
        """Add a finished epoch. Its number is DVCLive's `step`."""
        self._live.step = int(epoch["epoch"])
        for metric, value in epoch.items():
            if metric != "epoch":
                self._live.log_metric(metric, value)
        self._live.make_summary()


def write_curves(history: Sequence[Epoch], scores_file: Path, loss_file: Path) -> None:
    """Write the CSV files for `dvc plots`. They are two, as a stage plots one column per file.

    For a model that does not train in epochs, `history` is empty and the files have no rows.
    """
    all_columns = list(history[0]) if history else ["epoch", "validation_score"]
    for path, columns in ((scores_file, all_columns), (loss_file, ["epoch", "loss"])):
        write_csv(path, columns, [[epoch[column] for column in columns] for epoch in history])
