"""Score every window of a code image in parallel: in Numba for a CPU, or in JAX for any device.

Both add the same float32 values in the same order, so they give the very same windows and scores.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tsrflow.models.detection.windows import Hits
from tsrflow.training.kernels import kernel, prange

Backend = Literal["auto", "numba", "jax"]
_AT_ONCE = 4  # landmarks in each pass over the windows that are still alive
_DENSE_SHARE = 0.25  # of a row's windows; below it, only those that are alive are visited
_ROWS_AT_ONCE = 8
_PAD_TO = 128


class Landmarks(NamedTuple):
    """One strong classifier. A window is out once its running sum falls below a floor."""

    width: int
    height: int
    x: np.ndarray  # (T,), within the window
    y: np.ndarray
    tables: np.ndarray  # (T, codes), float32
    floors: np.ndarray  # (T,), float32


def search(codes: np.ndarray, landmarks: Landmarks, backend: Backend = "auto") -> Hits:
    """The windows that pass every floor, row by row, with their final sums."""
    rows, columns = len(codes) - landmarks.height + 1, codes.shape[1] - landmarks.width + 1
    if min(rows, columns) < 1:
        return Hits(np.empty(0, int), np.empty(0, int), np.empty(0, np.float32))
    if backend == "jax" or (backend == "auto" and jax.default_backend() != "cpu"):
        # Padded, so that a pyramid's levels share a few compiled programs.
        extra = [(0, -count % _PAD_TO) for count in (rows, columns)]
        padded = np.pad(codes, extra)
        shape = rows + extra[0][1], columns + extra[1][1]
        sums = np.asarray(_score_all(padded, *landmarks[2:], shape=shape))[:rows, :columns]
        y, x = np.nonzero(sums > -np.inf)
        return Hits(x, y, sums[y, x])
    offsets = (landmarks.y * codes.shape[1] + landmarks.x).astype(np.int64)
    spare = 0, -len(offsets) % _AT_ONCE  # filled with landmarks that add nothing and pass all
    tables = np.pad(landmarks.tables, (spare, (0, 0)))
    floors = np.pad(landmarks.floors, spare, constant_values=-np.inf)
    return Hits(*_scan(codes, np.pad(offsets, spare), tables, floors, rows, columns))


def _score_all_windows(
    codes: jax.Array, x: jax.Array, y: jax.Array, tables: jax.Array, floors: jax.Array, shape: tuple
) -> jax.Array:
    def add(sums: jax.Array, landmark: tuple) -> tuple[jax.Array, None]:
        left, top, table, floor = landmark
        seen = jax.lax.dynamic_slice(codes, (top, left), shape)
        sums += table.at[seen].get(mode="promise_in_bounds")
        return jnp.where(sums >= floor, sums, -jnp.inf), None

    return jax.lax.scan(add, jnp.zeros(shape), (x, y, tables, floors))[0]


_score_all = jax.jit(_score_all_windows, static_argnames="shape")


@kernel(parallel=True)
def _scan(
    codes: np.ndarray,
    offsets: np.ndarray,
    tables: np.ndarray,
    floors: np.ndarray,
    rows: int,
    columns: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Only the start of each row is ever written, so most of these pages stay untouched.
    places, sums = np.empty((rows, columns), np.uint32), np.empty((rows, columns), np.float32)
    counts = np.empty(rows, np.int64)
    flat, width = codes.ravel(), codes.shape[1]
    for block in prange(-(-rows // _ROWS_AT_ONCE)):
        alive, running = np.empty(columns, np.uint32), np.empty(columns, np.float32)
        for row in range(block * _ROWS_AT_ONCE, min((block + 1) * _ROWS_AT_ONCE, rows)):
            count = _scan_row(flat[row * width :], offsets, tables, floors, alive, running)
            counts[row] = count
            for i in range(count):
                places[row, i], sums[row, i] = alive[i], running[i]
    return _gather(places, sums, counts)


@kernel()
def _add_dense(
    codes: np.ndarray, offsets: np.ndarray, tables: np.ndarray, floors: np.ndarray, sums: np.ndarray
) -> int:
    """Four landmarks for all of a row's windows, which the compiler takes eight at a time."""
    a, b, c, d = codes[offsets[0] :], codes[offsets[1] :], codes[offsets[2] :], codes[offsets[3] :]
    of_a, of_b, of_c, of_d = tables[0], tables[1], tables[2], tables[3]
    at_a, at_b, at_c, at_d = floors[0], floors[1], floors[2], floors[3]
    steps = np.empty(len(sums), np.float32)  # a fresh array cannot overlap the tables
    for x in range(len(sums)):
        first = sums[x] + of_a[a[x]]
        second = first + of_b[b[x]]
        third = second + of_c[c[x]]
        fourth = third + of_d[d[x]]
        passes = (first >= at_a) & (second >= at_b) & (third >= at_c) & (fourth >= at_d)
        steps[x] = fourth if passes else np.float32(-np.inf)
    count = np.int32(0)
    for x in range(len(sums)):
        sums[x] = steps[x]
        count += np.int32(steps[x] > -np.inf)
    return int(count)


@kernel()
def _scan_row(
    codes: np.ndarray,
    offsets: np.ndarray,
    tables: np.ndarray,
    floors: np.ndarray,
    alive: np.ndarray,
    sums: np.ndarray,
) -> int:
    """With no branch to mispredict, and with each sum in a register for four landmarks."""
    done, count, dense = 0, len(alive), np.zeros(len(alive), np.float32)
    while done < len(offsets) and count > _DENSE_SHARE * len(alive):
        count = _add_dense(codes, offsets[done:], tables[done:], floors[done:], dense)
        done += _AT_ONCE
    kept = np.uint64(0)
    for x in range(len(dense)):
        alive[kept], sums[kept] = x, dense[x]
        kept += np.uint64(dense[x] > -np.inf)
    for t in range(done, len(offsets), _AT_ONCE):
        a, b = codes[offsets[t] :], codes[offsets[t + 1] :]
        c, d = codes[offsets[t + 2] :], codes[offsets[t + 3] :]
        of_a, of_b, of_c, of_d = tables[t], tables[t + 1], tables[t + 2], tables[t + 3]
        at_a, at_b, at_c, at_d = floors[t], floors[t + 1], floors[t + 2], floors[t + 3]
        kept = np.uint64(0)
        for i in range(count):
            place = alive[i]
            first = sums[i] + of_a[a[place]]
            second = first + of_b[b[place]]
            third = second + of_c[c[place]]
            fourth = third + of_d[d[place]]
            alive[kept], sums[kept] = place, fourth
            kept += np.uint64(
                (first >= at_a) & (second >= at_b) & (third >= at_c) & (fourth >= at_d)
            )
        count = int(kept)
        if count == 0:
            break
    return count


@kernel()
def _gather(places: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> tuple:
    total = counts.sum()
    x, y, scores = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total, np.float32)
    at = 0
    for row in range(len(counts)):
        for i in range(counts[row]):
            x[at], y[at], scores[at] = places[row, i], row, sums[row, i]
            at += 1
    return x, y, scores
