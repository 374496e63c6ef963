import jax
import numpy as np
import pytest
from flax import nnx

from tests.support import own_data
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.params.schema import TrainParams
from tsrflow.export.folders import export_detector
from tsrflow.inference.detectors import emdnet
from tsrflow.inference.detectors.signfinder.cells import decode
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.emdnet.loss import match, ssd_loss
from tsrflow.models.detectors.emdnet.net import Head, Net
from tsrflow.models.detectors.signfinder.task import cell_targets
from tsrflow.training.blocks import ConvBlock
from tsrflow.training.loop import Trainer
from tsrflow.training.runtime import make_rngs
from tsrflow.training.weights import count_weights


@pytest.mark.slow
def test_emdnet_at_full_width_is_the_papers_size():
    net = nnx.eval_shape(lambda: Net(1.0, make_rngs(0)))
    assert sum(isinstance(layer, Head) for layer in net.layers) == 9
    assert count_weights(net) == pytest.approx(6.3e6, rel=0.1)


@pytest.mark.slow
def test_the_ssd_loss_overfits_a_handful_of_frames_and_onnx_finds_the_same(tmp_path):
    scenes = [own_data.scene(number) for number in range(3)]
    frames = [np.pad(pixels, ((0, 140), (0, 240), (0, 0)), "edge") for pixels, _ in scenes]
    signs = [np.array([box for _, box in labels], float) for _, labels in scenes]
    # The network is convolutional, so the corner that holds the signs is enough to train on.
    matched = [match(boxes, emdnet.anchors(160, 128)) for boxes in signs]
    batch = {key: np.stack([one[key] for one in matched]) for key in matched[0]}
    batch["pixels"] = np.stack(
        [emdnet.flatten_light(emdnet.shrink(frame))[:128, :160] for frame in frames]
    )

    class Handful:
        steps_per_epoch = 90

        def loss(self, model, batch, key):
            return ssd_loss(model(batch["pixels"], training=True), batch)

    detector = DetectorModel("emdnet", {"width": 0.03})
    trainer = Trainer(
        detector.algorithm.net, Handful(), TrainParams(epochs=1, batch_size=3, learning_rate=0.01)
    )
    losses = [float(trainer.step(batch, number)) for number in range(Handful.steps_per_epoch)]
    assert losses[-1] < 0.05 * losses[0]
    trainer.write_to(detector.algorithm.net, trainer.leaves())
    (tmp_path / "model").mkdir()
    detector.save(tmp_path / "model")
    export_detector(tmp_path / "model", tmp_path / "export", frames[:1])
    exported = OnnxDetector(tmp_path / "export")
    for frame, boxes in zip(frames, signs, strict=True):
        assert (iou(boxes, exported.propose(frame).boxes).max(axis=1) > 0.7).all()


@pytest.mark.parametrize("box", [(20, 30, 36, 46), (11.5, 20, 60, 75), (40, 40, 57, 55)])
def test_signfinders_targets_decode_to_the_box(box):
    padded = np.array([box, (0, 0, 0, 0)], np.float32)
    centre, background, _, targets = map(np.array, jax.jit(cell_targets)(padded))
    assert centre.sum() == pytest.approx(1) and not (centre * background).any()
    boxes, _ = decode(np.dstack([np.where(centre > 0, 9, -9), targets]), 0.5)
    assert np.allclose(boxes, box, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "stride"), [(3, 1), (4, 4), (6, 2), (7, 2)])
def test_a_block_trains_as_stock_layers_do(size, stride):
    block = ConvBlock(3, 4, size, stride, rngs=make_rngs(0))
    x = np.random.default_rng(0).normal(size=(2, 8, 8, 3)).astype("f")
    graph, weights, statistics = nnx.split(block, nnx.Param, ...)

    def custom(weights, x):
        return nnx.merge(graph, weights, statistics, copy=True)(x, training=True)

    def stock(weights, x):
        layout = "NHWC", "HWIO", "NHWC"
        y = jax.lax.conv_general_dilated(
            x, weights["kernel"][...], (stride,) * 2, (block.pad,) * 2, None, None, layout
        )
        return nnx.relu(
            jax.nn.standardize(y, (0, 1, 2)) * weights["scale"][...] + weights["bias"][...]
        )

    def gradients(layer):
        loss = jax.value_and_grad(
            lambda *inputs: (layer(*inputs) ** 2 * np.arange(4)).sum(), (0, 1)
        )
        return jax.tree.leaves(jax.jit(loss)(weights, x))

    for got, expected in zip(gradients(custom), gradients(stock), strict=True):
        assert np.allclose(got, expected, atol=2e-3, rtol=1e-3)

    # Once the running statistics are this batch's, inference gives what training does.
    learn = nnx.jit(lambda block: block(x, training=True))
    for _ in range(200):
        trained = learn(block)
    assert np.allclose(block(x, training=False), trained, atol=1e-2)
