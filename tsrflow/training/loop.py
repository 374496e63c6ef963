"""The one train loop: jitted, seeded, sharded over all devices, and resumable."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import TrainParams
from tsrflow.core.process.progress import note, progress
from tsrflow.training.checkpoint import Checkpoint, Snapshot
from tsrflow.training.runtime import jit

Batch = dict[str, Any]
_WARMUP_SHARE = 0.05
_NOT_LEARNED = nnx.Not(nnx.Param)


class Task(Protocol):
    """What a network learns from, and how its progress is judged."""

    steps_per_epoch: int

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """One epoch of equally shaped batches."""

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array: ...

    def validate(self, model: Any) -> dict[str, float]:
        """`validation_score` (higher is better) and `validation_loss` (which breaks ties)."""


@dataclass(frozen=True)
class TrainingResult:
    history: list[dict[str, float]]
    best_epoch: int
    seconds: float


class Trainer:
    """A model and its optimiser as a flat list of arrays, and the jitted step that moves them."""

    def __init__(self, model: nnx.Module, task: Task, params: TrainParams) -> None:
        graph = nnx.graphdef(model)
        weights, statistics = nnx.state(model, nnx.Param), nnx.state(model, _NOT_LEARNED)
        optimizer = _optimizer(params, params.epochs * task.steps_per_epoch)
        # Flat, because walking NNX's trees in Python takes as long as a small network's step.
        leaves, self._tree = jax.tree.flatten((weights, statistics, optimizer.init(weights)))
        self._seed = params.seed
        self._leaves: list[jax.Array] = []
        mesh = _mesh(params.batch_size)
        self._everywhere = NamedSharding(mesh, PartitionSpec())
        self.restore([np.array(leaf) for leaf in leaves])

        def train_step(leaves: list, batch: Batch, counter: jax.Array) -> tuple[list, jax.Array]:
            weights, statistics, moments = jax.tree.unflatten(self._tree, leaves)
            key = jax.random.fold_in(jax.random.key(counter[0]), counter[1])

            def loss_fn(weights: nnx.State) -> tuple[jax.Array, nnx.State]:
                network = nnx.merge(graph, weights, statistics, copy=True)
                loss = task.loss(network, batch, key)
                return loss, nnx.state(network, _NOT_LEARNED)

            (loss, statistics), grads = jax.value_and_grad(loss_fn, has_aux=True)(weights)
            updates, moments = optimizer.update(grads, moments, weights)
            weights = optax.apply_updates(weights, updates)
            return jax.tree.leaves((weights, statistics, moments)), loss

        by_example = NamedSharding(mesh, PartitionSpec("batch"))
        self._step = jit(
            train_step,
            donate_argnums=0,
            in_shardings=(self._everywhere, by_example, self._everywhere),
            out_shardings=self._everywhere,
        )

    def step(self, batch: Batch, number: int) -> jax.Array:
        counter = np.array([self._seed, number], np.uint32)
        self._leaves, loss = self._step(self._leaves, batch, counter)
        return loss

    def leaves(self) -> list[np.ndarray]:
        return [np.array(leaf) for leaf in self._leaves]

    def restore(self, leaves: list[np.ndarray]) -> None:
        # Copied, since the step overwrites its buffers and JAX may share NumPy's.
        self._leaves = jax.device_put([np.array(leaf) for leaf in leaves], self._everywhere)

    def write_to(self, model: nnx.Module, leaves: list[np.ndarray]) -> None:
        weights, statistics, _ = jax.tree.unflatten(self._tree, jax.device_put(leaves))
        nnx.update(model, weights, statistics)


def fit(
    name: str, model: nnx.Module, task: Task, params: TrainParams, checkpoint: Checkpoint
) -> TrainingResult:
    """Train `model` in place, and leave it with the weights of the epoch that `keep` names."""
    trainer = Trainer(model, task, params)
    snapshot = checkpoint.load() or Snapshot(trainer.leaves(), [])
    if snapshot.history:
        note(f"{name}: resuming after epoch {len(snapshot.history)}")
        trainer.restore(snapshot.current)
        trainer.write_to(model, snapshot.current)  # a task may mine with it

    for epoch in range(len(snapshot.history) + 1, params.epochs + 1):
        started = time.perf_counter()
        loss = _run_epoch(name, trainer, task, params, epoch)
        snapshot.current = trainer.leaves()
        trainer.write_to(model, snapshot.current)
        scores = task.validate(model)
        _require_finite(name, scores["validation_loss"], epoch)
        snapshot.history.append({"epoch": epoch, "loss": loss, **scores})
        if _kept_epoch(snapshot.history, params) == epoch:
            snapshot.best = snapshot.current
        snapshot.seconds += time.perf_counter() - started
        checkpoint.save(snapshot)
        note(
            f"{name}: epoch {epoch}/{params.epochs}, loss {loss:.4f}, "
            f"validation {scores['validation_score']:.4f}, {snapshot.seconds:.0f} s"
        )
    trainer.write_to(model, snapshot.best)
    return TrainingResult(snapshot.history, _kept_epoch(snapshot.history, params), snapshot.seconds)


def _run_epoch(name: str, trainer: Trainer, task: Task, params: TrainParams, epoch: int) -> float:
    batches = task.batches(np.random.default_rng([params.seed, epoch]))
    total, running = 0.0, np.float32(0)
    with progress(f"{name}: epoch {epoch}", task.steps_per_epoch) as advance:
        for number, batch in enumerate(batches, (epoch - 1) * task.steps_per_epoch):
            # Read one step late, so that the next batch is made while this step runs.
            finished, running = running, trainer.step(batch, number)  # type: ignore[assignment]
            total += _require_finite(name, float(finished), epoch)
            advance(1)
    return (total + _require_finite(name, float(running), epoch)) / task.steps_per_epoch


def _require_finite(name: str, loss: float, epoch: int) -> float:
    if not math.isfinite(loss):
        raise InputError(
            f"{name}: the loss became {loss} in epoch {epoch}, so training stopped and no model "
            "was written. Lower this model's train.learning_rate in params.yaml."
        )
    return loss


def _kept_epoch(history: list[dict[str, float]], params: TrainParams) -> int:
    if params.keep == "last":
        return len(history)
    best = max(history, key=lambda row: (row["validation_score"], -row["validation_loss"]))
    return int(best["epoch"])


def _mesh(batch_size: int) -> Mesh:
    devices = jax.devices()
    count = max(n for n in range(1, len(devices) + 1) if batch_size % n == 0)
    if count < len(devices):
        note(f"Using {count} of {len(devices)} devices: the batch size must divide among them.")
    return Mesh(np.array(devices[:count]), ("batch",))


def _optimizer(params: TrainParams, steps: int) -> optax.GradientTransformation:
    rate: Any = params.learning_rate
    if params.schedule == "cosine":
        warmup = int(_WARMUP_SHARE * steps)
        rate = optax.warmup_cosine_decay_schedule(rate / 10, rate, warmup, steps, rate / 100)

    def kernels_only(weights: Any) -> Any:
        return jax.tree.map(lambda weight: weight.ndim > 1, weights)

    if params.optimizer == "adam":
        return optax.adamw(rate, weight_decay=params.weight_decay, mask=kernels_only)
    if params.optimizer == "muon":
        return optax.contrib.muon(
            rate,
            weight_decay=params.weight_decay,
            muon_weight_dimension_numbers=_hidden_kernels,
            consistent_rms=0.2,  # so that one learning rate suits it and Adam
        )
    decay = optax.add_decayed_weights(params.weight_decay, kernels_only)
    return optax.chain(decay, optax.sgd(rate, momentum=0.9, nesterov=True))


def _hidden_kernels(weights: Any) -> Any:
    """Muon orthogonalises the steps of these; Adam moves biases and the output layer."""

    def axes(path: tuple, weight: jax.Array) -> Any:
        if weight.ndim < 2 or "output" in jax.tree_util.keystr(path):
            return None
        return optax.contrib.MuonDimensionNumbers(tuple(range(weight.ndim - 1)), weight.ndim - 1)

    return jax.tree.map_with_path(axes, weights)
