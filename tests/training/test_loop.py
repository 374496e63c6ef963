import os
import re
import subprocess
import sys

import numpy as np
import optax
import polars as pl
import pytest

from harness.project import REPOSITORY
from tests.support.training import interrupt_second_epoch, train
from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import TrainParams
from tsrflow.training.checkpoint import Checkpoint, Snapshot
from tsrflow.training.optimizers import learning_rate_at


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return train(tmp_path_factory.mktemp("unbroken"))


@pytest.mark.slow
def test_a_resumed_run_ends_with_the_same_weights(unbroken, tmp_path, capsys):
    interrupt, epochs = interrupt_second_epoch()
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, interrupt)
    live_loss = tmp_path / "state.dvclive/plots/metrics/loss.tsv"
    first_epoch = [(1, unbroken.result.history[0]["loss"])]
    assert pl.read_csv(live_loss, separator="\t").rows() == first_epoch
    assert re.search(r"epoch 1/3, .*, about \d+ \w+ left", capsys.readouterr().err)

    weights, result, _ = train(tmp_path, interrupt)
    all_epochs = [(row["epoch"], row["loss"]) for row in result.history]
    assert pl.read_csv(live_loss, separator="\t").rows() == all_epochs
    assert len(epochs) == 4  # the first epoch was not run again
    assert result.history == unbroken.result.history
    assert result.history[-1]["loss"] < result.history[0]["loss"]
    np.testing.assert_equal(weights, unbroken.weights)


def test_a_stale_or_damaged_checkpoint_is_not_used(tmp_path):
    checkpoint = Checkpoint(tmp_path / "state", "inputs")
    checkpoint.save(Snapshot([np.arange(3)], [np.ones(2)], [{"epoch": 1}]))
    assert checkpoint.load().best[0].tolist() == [1, 1]
    assert Checkpoint(checkpoint.path, "other inputs").load() is None
    checkpoint.path.write_bytes(checkpoint.path.read_bytes()[:-4])
    assert checkpoint.load() is None


@pytest.mark.slow
def test_the_best_epoch_by_validation_is_kept(tmp_path):
    scripted = iter([0.1, 0.9, 0.5])
    _, result, task = train(tmp_path, lambda s: s | {"validation_score": next(scripted, 0)})
    assert result.best_epoch == 2
    losses = [row["validation_loss"] for row in result.history]
    assert task.validate(None)["validation_loss"] == losses[1] != losses[2]


@pytest.mark.slow
def test_a_loss_that_overflows_stops_with_the_fix(tmp_path):
    with pytest.raises(InputError, match=r"loss became .* epoch 1.*train\.learning_rate"):
        train(tmp_path, learning_rate=1e30)


@pytest.mark.slow
def test_two_devices_match_one(unbroken, tmp_path):
    command = [sys.executable, "-m", "tests.support.training", tmp_path / "two.npz"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    result = subprocess.run(
        command, env=environment, cwd=REPOSITORY, capture_output=True, text=True
    )
    assert result.returncode == 0 and "Using" not in result.stderr, result.stderr
    sharded = dict(np.load(tmp_path / "two.npz"))
    assert sharded.pop("devices") == 2
    for name, weight in unbroken.weights.items():
        np.testing.assert_allclose(sharded[name], weight, atol=1e-5)


def test_the_cosine_schedule_is_that_of_optax():
    params = TrainParams(epochs=1, batch_size=1, learning_rate=0.02, schedule="cosine")
    expected = optax.warmup_cosine_decay_schedule(0.002, 0.02, 5, 110, 0.0002)(np.arange(120))
    rates = [learning_rate_at(params, step, steps=110) for step in range(120)]
    assert np.allclose(rates, expected, rtol=1e-4)
