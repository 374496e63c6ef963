"""Each fast layer equals the stock Flax layer, in value and in gradient."""

import jax
import numpy as np
import pytest
from flax import nnx

from tsrflow.training.initializers import he_truncated, lecun_truncated
from tsrflow.training.layers import Conv, Dense, DepthwiseConv, Dropout
from tsrflow.training.pooling import max_pool
from tsrflow.training.random_state import reseed
from tsrflow.training.winograd import is_winograd_faster, winograd

RNG = np.random.default_rng(0)


def stock_pool(x):
    return nnx.max_pool(x, (2, 2), (2, 2))


def assert_same_values_and_gradients(layer, fast, stock, x):
    graph, state = nnx.split(layer)
    state = jax.tree.map(lambda w: RNG.normal(0, 0.2, w.shape).astype("f4"), state)

    def value_and_gradients(call):
        def run(state, x):
            y, pull_back = jax.vjp(lambda state, x: call(nnx.merge(graph, state), x), state, x)
            return y, pull_back(jax.numpy.sin(jax.numpy.arange(y.size)).reshape(y.shape))

        return jax.tree.leaves(jax.jit(run)(state, x.astype("f4")))

    for actual, expected in zip(value_and_gradients(fast), value_and_gradients(stock), strict=True):
        np.testing.assert_allclose(actual, expected, atol=2e-4)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    ("inputs", "outputs", "size", "padding"),
    [
        (1, 6, 5, "VALID"),
        (1, 32, 3, "VALID"),
        (1, 32, 5, "SAME"),
        (3, 8, 7, "SAME"),
        (8, 32, 3, "SAME"),
        (8, 32, 1, "VALID"),
        (8, 16, 1, "VALID"),
    ],
)
def test_convolution(inputs, outputs, size, padding, pooled):
    layer = Conv(inputs, outputs, size, padding, rngs=nnx.Rngs(jax.random.key(0, impl="rbg")))

    def stock(layer, x):
        y = nnx.Conv.__call__(layer, x)
        return stock_pool(y) if pooled else y

    fast = Conv.pooled if pooled else Conv.__call__
    assert_same_values_and_gradients(layer, fast, stock, RNG.normal(size=(2, 11, 12, inputs)))


@pytest.mark.parametrize("size", [3, 5])
def test_depthwise_convolution(size):
    layer, x = DepthwiseConv(4, size, rngs=nnx.Rngs(0)), RNG.normal(size=(2, 7, 8, 4))
    assert_same_values_and_gradients(layer, DepthwiseConv.__call__, nnx.Conv.__call__, x)


def test_dense():
    layer, x = Dense(5, 3, rngs=nnx.Rngs(0)), RNG.normal(size=(4, 5))
    assert_same_values_and_gradients(layer, Dense.__call__, nnx.Linear.__call__, x)


def test_pooling_with_ties_and_an_odd_size():
    x = RNG.integers(0, 3, (2, 7, 8, 3))
    assert_same_values_and_gradients(
        nnx.Module(), lambda _, x: max_pool(x), lambda _, x: stock_pool(x), x
    )


def test_dropout_drops_its_share_and_keeps_the_mean():
    x = np.ones((64, 1001), "f4")
    layers = nnx.List([Dropout(0.25), Dropout(0.25)])
    layers.eval()
    assert layers[0](x) is x
    layers.train()
    reseed(layers, jax.random.key(0))
    dropped = np.asarray(layers[0](x))
    assert (dropped == 0).mean() == pytest.approx(0.25, abs=0.01)
    assert dropped.mean() == pytest.approx(1, abs=0.01)
    assert (dropped != layers[1](x)).any() and (dropped[0] != dropped[1]).any()


@pytest.mark.parametrize(
    ("fast", "stock"),
    [(he_truncated, nnx.initializers.he_normal), (lecun_truncated, nnx.initializers.lecun_normal)],
)
def test_initial_weights_have_the_distribution_of_flaxs(fast, stock):
    key, shape, shares = jax.random.key(0), (3, 3, 64, 256), np.linspace(0, 1, 11)
    quantiles = [np.quantile(draw(key, shape), shares) for draw in (fast, stock())]
    assert np.allclose(*quantiles, atol=0.01 * quantiles[1].max())


@pytest.mark.parametrize(
    ("height", "size", "pad"), [(10, 3, 1), (12, 3, 1), (5, 3, 0), (7, 3, 1), (1, 3, 1), (13, 2, 0)]
)
def test_minimal_filtering_with_whole_and_partial_strips(height, size, pad):
    layer = nnx.Conv(3, 4, (size, size), padding=pad, use_bias=False, rngs=nnx.Rngs(0))

    def fast(layer, x):
        return winograd(x, layer.kernel[...], pad)

    assert_same_values_and_gradients(
        layer, fast, nnx.Conv.__call__, RNG.normal(size=(2, height, 6, 3))
    )


def test_a_large_convolution_takes_the_minimal_form_and_is_still_the_stock_one():
    layer, x = Conv(64, 64, 3, "SAME", rngs=nnx.Rngs(0)), RNG.normal(size=(32, 8, 8, 64))
    assert is_winograd_faster(x, layer.kernel[...]) == (jax.default_backend() == "cpu")
    assert not is_winograd_faster(x[:4], layer.kernel[...])
    np.testing.assert_allclose(layer(x), nnx.Conv.__call__(layer, x), atol=2e-4)
