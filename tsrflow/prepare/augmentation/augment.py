"""Random changes to training images, inside the jitted step so that no input queue can starve."""

import jax
import jax.numpy as jnp

from tsrflow.core.params.schema import AugmentParams

NO_MIRROR = -1
_PICTOGRAM_RADIUS = 0.24  # of the image's side


def augment(
    image: jax.Array, class_id: jax.Array, key: jax.Array, params: AugmentParams, mirrors: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A uint8 image (H, W, C) as floats from 0 to 255, and its class, which a flip may change.

    `mirrors[c]` is the class that a flipped sign of class c shows, or NO_MIRROR.
    """
    draws = jax.random.uniform(key, (10,), minval=-1, maxval=1)
    if params.flip:
        flipped = (draws[0] > 0) & (mirrors[class_id] != NO_MIRROR)
        image = jnp.where(flipped, image[:, ::-1], image)
        class_id = jnp.where(flipped, mirrors[class_id], class_id)
    if params.rotation or params.shift or params.shear or params.zoom or params.bend:
        image = _warp(image, draws[1:7], jax.random.fold_in(key, 1), params)
    image = image.astype(jnp.float32)
    if params.blur:
        image += params.blur * jnp.maximum(draws[7], 0) * (_blurred(_blurred(image)) - image)
    if params.light:
        gain, offset = 1 + params.light * draws[8], 64 * params.light * draws[9]
        image = jnp.clip(image * gain + offset, 0, 255)
    return image, class_id


def _warp(image: jax.Array, draws: jax.Array, key: jax.Array, params: AugmentParams) -> jax.Array:
    height, width, _ = image.shape
    angle = jnp.deg2rad(params.rotation) * draws[0]
    middle_y, middle_x = (height - 1) / 2, (width - 1) / 2
    y = (jnp.arange(height)[:, None] - middle_y) * (1 + params.zoom * draws[1])
    x = (jnp.arange(width)[None] - middle_x) * (1 + params.zoom * (draws[1] + draws[2] / 2) / 1.5)
    x = x + params.shear * draws[3] * y
    rows = jnp.cos(angle) * y + jnp.sin(angle) * x + middle_y + params.shift * height * draws[4]
    columns = jnp.cos(angle) * x - jnp.sin(angle) * y + middle_x + params.shift * width * draws[5]
    if params.bend:
        rows, columns = _bend(rows, columns, width, key, params.bend)
    return _bilinear(image, rows.clip(0, height - 1), columns.clip(0, width - 1))


def _bend(
    rows: jax.Array, columns: jax.Array, side: int, key: jax.Array, amount: float
) -> tuple[jax.Array, jax.Array]:
    """Stretch, move and ripple the pictogram within its rim, as other makers' signs differ."""
    draws = jax.random.uniform(key, (2, 6), minval=-1, maxval=1)
    y, x = (rows + 0.5) / side - 0.5, (columns + 0.5) / side - 0.5
    inner = amount * side / (1 + jnp.square((x * x + y * y) / _PICTOGRAM_RADIUS**2))

    def moved(along: jax.Array, own: jax.Array) -> jax.Array:
        phase = 3 * (own[2] * x + own[3] * y) + own[4]
        ripple = 4 * jnp.abs(phase - jnp.round(phase)) - 1  # a triangle wave: sines are slow
        return inner * (own[0] * along + 0.1 * own[1] + 0.07 * own[5] * ripple)

    return rows + moved(y, draws[0]), columns + moved(x, draws[1])


def _bilinear(image: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    # Gathers are slow, so each pixel's four neighbours are packed in one word and fetched at once.
    padded = jnp.pad(image, ((0, 1), (0, 1), (0, 0))).astype(jnp.uint32)
    pairs = padded[:, :-1] | padded[:, 1:] << 8
    words = (pairs[:-1] | pairs[1:] << 16).reshape(-1, image.shape[2])
    places = rows.astype(jnp.int32) * image.shape[1] + columns.astype(jnp.int32)
    words, places = jax.lax.optimization_barrier((words, places))
    fetched = jax.lax.optimization_barrier(words.at[places].get(mode="promise_in_bounds"))
    a, b, c, d = ((fetched >> shift & 255).astype(jnp.float32) for shift in (0, 8, 16, 24))
    down, right = ((place - jnp.floor(place))[..., None] for place in (rows, columns))
    top, bottom = a + right * (b - a), c + right * (d - c)
    return top + down * (bottom - top)


def _blurred(image: jax.Array) -> jax.Array:
    padded = jnp.pad(image, ((1, 1), (1, 1), (0, 0)), mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16
