"""Lim et al.'s parallel window search: score every window of an image of census codes.

It runs in Numba on a CPU, and in JAX on any device. Both add the same float32 values in the same
order, so they give exactly the same windows and scores. In both, a rejected window's sum is -inf.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tsrflow.models.detection.windows import Hits
from tsrflow.training.kernels import kernel, prange

Backend = Literal["auto", "numba", "jax"]
# The Numba kernels are unrolled for this many landmarks, so a window's sum stays in a register.
_LANDMARKS_PER_PASS = 4
# While a larger share of a row's windows is alive, a pass visits all of them with vector code.
_DENSE_SHARE = 0.25
# A thread takes this many rows at a time, and reuses its buffers for them.
_ROWS_PER_BLOCK = 8
# JAX pads the grid of windows to multiples of this, so levels share a few compiled programs.
_PAD_TO = 128


class Landmarks(NamedTuple):
    """One strong classifier of T weak learners, each of which reads a single landmark pixel.

    Attributes:
        width: The window's width.
        height: The window's height.
        x: Each landmark's column within the window, (T,).
        y: Each landmark's row within the window, (T,).
        tables: Each landmark's float32 value for each code, (T, codes).
        floors: float32 (T,). A window is rejected as soon as its running sum falls below one.
    """

    width: int
    height: int
    x: np.ndarray
    y: np.ndarray
    tables: np.ndarray
    floors: np.ndarray


def search(codes: np.ndarray, landmarks: Landmarks, backend: Backend = "auto") -> Hits:
    """Find the windows that pass every floor.

    Args:
        codes: The census codes of one level, (H, W).
        landmarks: The strong classifier.
        backend: "auto" takes Numba if JAX has only a CPU, and otherwise JAX.

    Returns:
        The windows row by row, with their final sums as scores.
    """
    rows = len(codes) - landmarks.height + 1
    columns = codes.shape[1] - landmarks.width + 1
    if min(rows, columns) < 1:
        return Hits.empty()
    if backend == "jax" or (backend == "auto" and jax.default_backend() != "cpu"):
        return _search_with_jax(codes, landmarks, rows, columns)
    return _search_with_numba(codes, landmarks, rows, columns)


def _search_with_jax(codes: np.ndarray, landmarks: Landmarks, rows: int, columns: int) -> Hits:
    extra_rows = -rows % _PAD_TO
    extra_columns = -columns % _PAD_TO
    padded_sums = _jitted_window_sums(
        np.pad(codes, ((0, extra_rows), (0, extra_columns))),
        (landmarks.x, landmarks.y, landmarks.tables, landmarks.floors),
        shape=(rows + extra_rows, columns + extra_columns),
    )
    sums = np.asarray(padded_sums)[:rows, :columns]
    y, x = np.nonzero(sums > -np.inf)
    return Hits(x, y, sums[y, x])


def _window_sums(codes: jax.Array, landmarks: tuple, shape: tuple[int, int]) -> jax.Array:
    """Return the final sum of every window, in an array of `shape`."""

    def add_landmark(sums: jax.Array, landmark: tuple) -> tuple[jax.Array, None]:
        x, y, table, floor = landmark
        landmark_codes = jax.lax.dynamic_slice(codes, (y, x), shape)
        sums += table.at[landmark_codes].get(mode="promise_in_bounds")
        return jnp.where(sums >= floor, sums, -jnp.inf), None

    sums, _ = jax.lax.scan(add_landmark, jnp.zeros(shape), landmarks)
    return sums


_jitted_window_sums = jax.jit(_window_sums, static_argnames="shape")


def _search_with_numba(codes: np.ndarray, landmarks: Landmarks, rows: int, columns: int) -> Hits:
    # The last pass is filled up with landmarks that add nothing and reject nothing.
    padding = 0, -len(landmarks.x) % _LANDMARKS_PER_PASS
    offsets = np.pad((landmarks.y * codes.shape[1] + landmarks.x).astype(np.int64), padding)
    tables = np.pad(landmarks.tables, (padding, (0, 0)))
    floors = np.pad(landmarks.floors, padding, constant_values=-np.inf)
    return Hits(*_scan(codes, offsets, tables, floors, rows, columns))


@kernel(parallel=True)
def _scan(
    codes: np.ndarray,
    offsets: np.ndarray,
    tables: np.ndarray,
    floors: np.ndarray,
    rows: int,
    columns: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the accepted windows' x, y and sums. `offsets` index the flattened `codes`."""
    # Only the start of each row is ever written, so most of these pages are never touched.
    hit_columns = np.empty((rows, columns), np.uint32)
    hit_sums = np.empty((rows, columns), np.float32)
    counts = np.empty(rows, np.int64)
    flat = codes.ravel()
    width = codes.shape[1]
    for block in prange((rows + _ROWS_PER_BLOCK - 1) // _ROWS_PER_BLOCK):
        alive = np.empty(columns, np.uint32)
        sums = np.empty(columns, np.float32)
        for row in range(block * _ROWS_PER_BLOCK, min((block + 1) * _ROWS_PER_BLOCK, rows)):
            count = _scan_row(flat[row * width :], offsets, tables, floors, alive, sums)
            counts[row] = count
            for i in range(count):
                hit_columns[row, i] = alive[i]
                hit_sums[row, i] = sums[i]
    return _gather(hit_columns, hit_sums, counts)


@kernel()
def _scan_row(
    codes: np.ndarray,
    offsets: np.ndarray,
    tables: np.ndarray,
    floors: np.ndarray,
    alive: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Search one row, and return the number of accepted windows.

    Their columns and sums are written to the start of `alive` and `sums`. Every window is written
    there, and is kept only by counting it, so the inner loops have no branch to mispredict.
    """
    done = 0
    count = len(alive)
    dense_sums = np.zeros(len(alive), np.float32)
    while done < len(offsets) and count > _DENSE_SHARE * len(alive):
        count = _add_dense(codes, offsets[done:], tables[done:], floors[done:], dense_sums)
        done += _LANDMARKS_PER_PASS

    kept = np.uint64(0)
    for x in range(len(dense_sums)):
        alive[kept] = x
        sums[kept] = dense_sums[x]
        kept += np.uint64(dense_sums[x] > -np.inf)

    for t in range(done, len(offsets), _LANDMARKS_PER_PASS):
        codes_a, codes_b = codes[offsets[t] :], codes[offsets[t + 1] :]
        codes_c, codes_d = codes[offsets[t + 2] :], codes[offsets[t + 3] :]
        table_a, table_b, table_c, table_d = tables[t], tables[t + 1], tables[t + 2], tables[t + 3]
        floor_a, floor_b, floor_c, floor_d = floors[t], floors[t + 1], floors[t + 2], floors[t + 3]
        kept = np.uint64(0)
        for i in range(count):
            column = alive[i]
            a = sums[i] + table_a[codes_a[column]]
            b = a + table_b[codes_b[column]]
            c = b + table_c[codes_c[column]]
            d = c + table_d[codes_d[column]]
            alive[kept] = column
            sums[kept] = d
            kept += np.uint64((a >= floor_a) & (b >= floor_b) & (c >= floor_c) & (d >= floor_d))
        count = int(kept)
        if count == 0:
            break
    return count


@kernel()
def _add_dense(
    codes: np.ndarray, offsets: np.ndarray, tables: np.ndarray, floors: np.ndarray, sums: np.ndarray
) -> int:
    """Add the first four landmarks to all of a row's `sums`, and return how many stay alive."""
    codes_a, codes_b = codes[offsets[0] :], codes[offsets[1] :]
    codes_c, codes_d = codes[offsets[2] :], codes[offsets[3] :]
    table_a, table_b, table_c, table_d = tables[0], tables[1], tables[2], tables[3]
    floor_a, floor_b, floor_c, floor_d = floors[0], floors[1], floors[2], floors[3]
    # The compiler knows that a fresh array cannot overlap the tables, and so emits vector code.
    new_sums = np.empty(len(sums), np.float32)
    for x in range(len(sums)):
        a = sums[x] + table_a[codes_a[x]]
        b = a + table_b[codes_b[x]]
        c = b + table_c[codes_c[x]]
        d = c + table_d[codes_d[x]]
        passes = (a >= floor_a) & (b >= floor_b) & (c >= floor_c) & (d >= floor_d)
        new_sums[x] = d if passes else np.float32(-np.inf)
    count = np.int32(0)
    for x in range(len(sums)):
        sums[x] = new_sums[x]
        count += np.int32(new_sums[x] > -np.inf)
    return int(count)


@kernel()
def _gather(hit_columns: np.ndarray, hit_sums: np.ndarray, counts: np.ndarray) -> tuple:
    """Join the first `counts[row]` entries of every row into flat arrays of x, y and scores."""
    total = counts.sum()
    x = np.empty(total, np.int64)
    y = np.empty(total, np.int64)
    scores = np.empty(total, np.float32)
    position = 0
    for row in range(len(counts)):
        for i in range(counts[row]):
            x[position] = hit_columns[row, i]
            y[position] = row
            scores[position] = hit_sums[row, i]
            position += 1
    return x, y, scores
