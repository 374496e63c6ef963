"""Geometric and photometric augmentation in JAX.

It runs inside the jitted training step, so the step never waits for an input queue.
"""

import jax
import jax.numpy as jnp

from tsrflow.core.params.schema import AugmentParams

# In `mirrors`, this marks a class whose mirror image is no known sign.
NO_MIRROR = -1
# As a share of the image's side. Bending fades out beyond this radius.
_PICTOGRAM_RADIUS = 0.24


def augment(
    image: jax.Array, class_id: jax.Array, key: jax.Array, params: AugmentParams, mirrors: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Flip, warp, blur and relight one image at random. Use `jax.vmap` for a batch.

    Args:
        image: uint8 pixels, (H, W, C).
        class_id: The image's class, a scalar.
        key: The random key for this image.
        params: The amount of each change. A change whose amount is 0 is not compiled.
        mirrors: For each class, the class that its mirror image shows, or NO_MIRROR.

    Returns:
        float32 pixels (H, W, C) from 0 to 255, and the class, which a flip may have changed.
    """
    # Each change has its own draws, so that turning one off leaves the others as they were.
    draws = jax.random.uniform(key, (10,), minval=-1, maxval=1)
    if params.flip:
        is_flipped = (draws[0] > 0) & (mirrors[class_id] != NO_MIRROR)
        image = jnp.where(is_flipped, image[:, ::-1], image)
        class_id = jnp.where(is_flipped, mirrors[class_id], class_id)
    if params.rotation or params.shift or params.shear or params.zoom or params.bend:
        image = _warp(image, draws[1:7], jax.random.fold_in(key, 1), params)
    image = image.astype(jnp.float32)
    if params.blur:
        # Half of the draws are negative, so half of the images stay sharp.
        blur = params.blur * jnp.maximum(draws[7], 0)
        image += blur * (_blurred(_blurred(image)) - image)
    if params.light:
        gain = 1 + params.light * draws[8]
        offset = 64 * params.light * draws[9]
        image = jnp.clip(image * gain + offset, 0, 255)
    return image, class_id


def _warp(image: jax.Array, draws: jax.Array, key: jax.Array, params: AugmentParams) -> jax.Array:
    """Zoom, shear, rotate, shift and bend a uint8 image, with six `draws` from -1 to 1."""
    height, width, _ = image.shape
    angle = jnp.deg2rad(params.rotation) * draws[0]
    centre_y = (height - 1) / 2
    centre_x = (width - 1) / 2
    # The two zooms share most of their draw, so the aspect ratio changes only a little.
    y = (jnp.arange(height)[:, None] - centre_y) * (1 + params.zoom * draws[1])
    x = (jnp.arange(width)[None] - centre_x) * (1 + params.zoom * (draws[1] + draws[2] / 2) / 1.5)
    x = x + params.shear * draws[3] * y
    # For each output pixel, the position in the input that it is sampled from.
    rows = jnp.cos(angle) * y + jnp.sin(angle) * x + centre_y + params.shift * height * draws[4]
    columns = jnp.cos(angle) * x - jnp.sin(angle) * y + centre_x + params.shift * width * draws[5]
    if params.bend:
        rows, columns = _bend(rows, columns, width, key, params.bend)
    return _bilinear(image, rows.clip(0, height - 1), columns.clip(0, width - 1))


def _bend(
    rows: jax.Array, columns: jax.Array, side: int, key: jax.Array, amount: float
) -> tuple[jax.Array, jax.Array]:
    """Stretch, move and ripple the pictogram within its rim, as signs differ between makers."""
    draws = jax.random.uniform(key, (2, 6), minval=-1, maxval=1)
    y = (rows + 0.5) / side - 0.5
    x = (columns + 0.5) / side - 0.5
    strength = amount * side / (1 + jnp.square((x * x + y * y) / _PICTOGRAM_RADIUS**2))

    def displacement(position: jax.Array, axis_draws: jax.Array) -> jax.Array:
        phase = 3 * (axis_draws[2] * x + axis_draws[3] * y) + axis_draws[4]
        # A triangle wave, because sines are slow on a CPU.
        ripple = 4 * jnp.abs(phase - jnp.round(phase)) - 1
        stretch = axis_draws[0] * position
        shift = 0.1 * axis_draws[1]
        return strength * (stretch + shift + 0.07 * axis_draws[5] * ripple)

    return rows + displacement(y, draws[0]), columns + displacement(x, draws[1])


def _bilinear(image: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    """Sample a uint8 image (H, W, C) at positions (H, W) that lie within it, as float32."""
    # Gathers are slow, so each pixel's four neighbours are packed into one 32-bit word, and a
    # single gather fetches them all.
    padded = jnp.pad(image, ((0, 1), (0, 1), (0, 0))).astype(jnp.uint32)
    pairs = padded[:, :-1] | padded[:, 1:] << 8
    words = (pairs[:-1] | pairs[1:] << 16).reshape(-1, image.shape[2])
    indices = rows.astype(jnp.int32) * image.shape[1] + columns.astype(jnp.int32)
    # The barriers keep XLA from fusing the gather with the steps before and after it.
    words, indices = jax.lax.optimization_barrier((words, indices))
    fetched = jax.lax.optimization_barrier(words.at[indices].get(mode="promise_in_bounds"))
    top_left, top_right, bottom_left, bottom_right = (
        (fetched >> shift & 255).astype(jnp.float32) for shift in (0, 8, 16, 24)
    )
    down = (rows - jnp.floor(rows))[..., None]
    right = (columns - jnp.floor(columns))[..., None]
    top = top_left + right * (top_right - top_left)
    bottom = bottom_left + right * (bottom_right - bottom_left)
    return top + down * (bottom - top)


def _blurred(image: jax.Array) -> jax.Array:
    """Apply the 3x3 binomial filter to an image (H, W, C)."""
    padded = jnp.pad(image, ((1, 1), (1, 1), (0, 0)), mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16
