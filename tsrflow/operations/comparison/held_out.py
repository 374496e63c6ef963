"""Find the groups of a data set on which a model has trained, whatever became of the files since.

A model's folder lists the hashes of its training signs. Those miss a sign whose box was corrected
or whose image was encoded anew, and every scene without a sign. So the ledger is asked as well:
it knows the versions of each picture, and where each split has put it.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import note
from tsrflow.datasets.store import Dataset
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.quality.seen import HASH_PREFIX, read_seen
from tsrflow.splits.ledger.describing import describe
from tsrflow.splits.ledger.entries import EVER, SHORT_HASH, Ledger
from tsrflow.splits.ledger.recognition import recognise
from tsrflow.splits.ledger.store import LedgerStore


class History:
    """What is known of the earlier versions and splits of a data set's images.

    Args:
        today: The data set.
        earlier: Earlier states of it, such as those that the models were trained on. Their tables
            are enough.
    """

    def __init__(self, today: SplitDataset, earlier: Sequence[Dataset] = ()) -> None:
        self.today = today
        ledger = LedgerStore(today.workspace, today.name, today.dataset.synthetic).read()
        for number, dataset in enumerate(earlier):
            ledger = _with_images_of(dataset, ledger, run=f"earlier state {number}")
        recognition = recognise(describe(today.dataset).with_columns(today.images["group"]), ledger)
        self._pictures = recognition.pictures
        is_in_a_split = pl.col("side").is_in(["train", "validation"]) & (pl.col("settings") != EVER)
        self._splits = ledger.entries.filter(is_in_a_split).join(self._pictures, on="content_hash")
        states = [today.dataset, *earlier]
        self._signs = pl.concat(
            self.with_pictures(state.tables.signs()).select("picture", HASH_PREFIX)
            for state in states
        )

    def with_pictures(self, table: pl.DataFrame) -> pl.DataFrame:
        """Add the `picture` of each row's `content_hash`. The versions of an image share one."""
        pictures = self._pictures.rename({"content_hash": "short_hash"})
        joined = table.with_columns(short_hash=SHORT_HASH).join(
            pictures, on="short_hash", how="left", maintain_order="left"
        )
        return joined.with_columns(picture=pl.coalesce("picture", "short_hash")).drop("short_hash")

    def trained_groups(self, model: Path) -> pl.Series:
        """Return today's groups that hold an image on which a model has trained, or may have."""
        try:
            seen = read_seen(model).with_columns(HASH_PREFIX)
        except InputError:  # a model that a user has put together need not have the list
            note(f"Warning: {model} does not list its training signs, so none is left out.")
            return self.today.images["group"].clear()
        found = seen.join(self._signs, on="crop_hash")
        trained = found.filter(side="train")["picture"]
        if len(seen.filter(side="train", dataset=self.today.name)):
            validated = found.filter(side="validation")["picture"]
            by_ledger = self._training_split_of(trained)
            trained = pl.concat([trained, by_ledger.filter(~by_ledger.is_in(validated.implode()))])
            if found.is_empty() and not self._explains_new_pixels():
                note(
                    f"Warning: none of the signs that a model was trained on is in today's "
                    f"'{self.today.name}'. If these photos are altered copies of those, its score "
                    "may be too high."
                )
        images = self.with_pictures(self.today.images)
        return images.filter(pl.col("picture").is_in(trained.implode()))["group"]

    def _training_split_of(self, trained: pl.Series) -> pl.Series:
        """Return the training pictures under all settings that a model may have been split with.

        Settings are ruled out if they kept one of the model's `trained` pictures for validation.
        """
        was_never_trained = (pl.col("side") == "validation").all().over("picture", "settings")
        conflicts = self._splits.filter(
            was_never_trained, pl.col("picture").is_in(trained.implode())
        )
        possible = self._splits.join(conflicts, on="settings", how="anti")
        return possible.filter(side="train")["picture"]

    def _explains_new_pixels(self) -> bool:
        """Say whether the ledger has seen images replaced by copies, and has kept their splits."""
        has_versions = self._pictures["picture"].n_unique() < len(self._pictures)
        return has_versions and not self._splits.is_empty()


def _with_images_of(dataset: Dataset, ledger: Ledger, run: str) -> Ledger:
    """Describe the images that the ledger has never met, such as those of another branch."""
    if "likeness" not in dataset.images.columns:  # an earlier release's tables
        return ledger
    unknown = describe(dataset).join(ledger.descriptions, on="content_hash", how="anti")
    unknown = unknown.unique("content_hash", keep="first").with_columns(run=pl.lit(run))
    descriptions = pl.concat([ledger.descriptions, unknown], how="diagonal_relaxed")
    return replace(ledger, descriptions=descriptions)
