"""Score the positions that `detect --locate` gives signs, on KITTI-TS.

    python -m benchmarks.sign_positions PATH_TO_KITTI_TS train    # to choose settings
    python -m benchmarks.sign_positions PATH_TO_KITTI_TS test     # writes the record

KITTI-TS has no images. It gives each sign's boxes, with the position and yaw of the car's
survey-grade navigation unit in those frames. So this measures the geometry, and not the detector.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer

from benchmarks.record import record
from tsrflow.inference.geometry.coordinates import direction, to_degrees, to_metres
from tsrflow.inference.geometry.lens import Lens
from tsrflow.inference.geometry.locating import Estimate, locate
from tsrflow.inference.geometry.poses import PATH_REACH_SECONDS, Poses, known_poses, poses_on_path
from tsrflow.inference.outputs.placing import ASSUMED_FOV, ASSUMED_FOV_ERROR

FRAME_RATE = 10
FOCAL_LENGTH = 721.54
CENTRE_COLUMN = 609.6
WIDTH, HEIGHT = 1242, 375
LENS = Lens(WIDTH, HEIGHT, fov=math.degrees(2 * math.atan(WIDTH / 2 / FOCAL_LENGTH)))
# KITTI's camera is this many metres to the right of the navigation unit. It is 1.08 m ahead of it
# too, but the training signs' true positions fit only if that is left out.
CAMERA_RIGHT = 0.32
SURVEY_ERROR = 1.0  # metres on each axis, of the unit and the true positions together
YAW_ERROR = math.radians(0.3)
MOUNT_ERROR = math.radians(2)  # of a simulated dash cam on its windscreen
CLOCK_ERROR = 0.1  # seconds between its frames and its fixes
DRIFT_SECONDS = 60  # over which a simulated receiver's drift changes
REPEATS = 10  # of each sign, with other simulated noise
FACES_THE_CAR = "1"  # the other directions are leftward and rightward


@dataclass(frozen=True)
class Sign:
    """One sign's true position (2,), and its N views."""

    position: np.ndarray
    faces_the_car: bool
    times: np.ndarray
    boxes: np.ndarray
    cameras: np.ndarray
    headings: np.ndarray


def read_signs(path: Path) -> Iterator[Sign]:
    """Yield the signs that have a true position."""
    for sign in json.loads(path.read_text()).values():
        if not sign["Geolocation"]:
            continue
        frames = sorted(sign["images"])
        boxes = np.array([sign["images"][frame] for frame in frames], float)
        boxes[:, ::2] += WIDTH / 2 - CENTRE_COLUMN
        units = np.array([sign["image_geolocations"][frame][::-1] for frame in frames])
        # KITTI's yaw counts anticlockwise from east.
        headings = np.pi / 2 - np.unwrap([sign["image_yaws"][frame] for frame in frames])
        lever = CAMERA_RIGHT * direction(headings + np.pi / 2)
        yield Sign(
            position=np.array(sign["Geolocation"][::-1]),
            faces_the_car=sign["direction"] == FACES_THE_CAR,
            times=np.array([int(frame[-10:]) for frame in frames]) / FRAME_RATE,
            boxes=boxes,
            cameras=to_degrees(to_metres(units, units[0]) + lever, units[0]),
            headings=headings,
        )


def true_path(sign: Sign, times: np.ndarray) -> np.ndarray:
    """Return the camera's offsets from its first position.

    The data set has no poses outside a sign's frames. There, the car keeps its speed, and its rate
    of turn dies away within about two seconds.
    """
    offsets = to_metres(sign.cameras, sign.cameras[0])
    seconds = np.arange(1, 20 * FRAME_RATE) / FRAME_RATE
    continued = []
    for end, inner in ((0, 2), (-1, -3)):
        duration = sign.times[end] - sign.times[inner]
        speed = np.linalg.norm(offsets[end] - offsets[inner]) / duration  # negative at the start
        turn_rate = (sign.headings[end] - sign.headings[inner]) / abs(duration)
        headings = sign.headings[end] + turn_rate * (1 - np.exp(-seconds))
        continued.append(offsets[end] + np.cumsum(speed * direction(headings) / FRAME_RATE, axis=0))
    known_times = np.concatenate(
        [sign.times[0] - seconds[::-1], sign.times, sign.times[-1] + seconds]
    )
    known = np.concatenate([continued[0][::-1], offsets, continued[1]])
    return np.stack([np.interp(times, known_times, axis) for axis in known.T], axis=1)


def surveyed(sign: Sign, _: np.random.Generator) -> Poses:
    """The poses as the data set gives them."""
    return known_poses(sign.cameras, sign.headings, SURVEY_ERROR, YAW_ERROR)


def dash_cam(sign: Sign, rng: np.random.Generator, jitter: float, drift: float) -> Poses:
    """The poses from one simulated fix per second. The errors are in metres on each axis."""
    reach = PATH_REACH_SECONDS
    times = np.arange(sign.times[0] - reach + rng.random(), sign.times[-1] + reach)
    correlation = np.exp(-np.abs(times[:, None] - times) / DRIFT_SECONDS)
    errors = drift * np.linalg.cholesky(correlation) @ rng.normal(size=(len(times), 2))
    errors += jitter * rng.normal(size=errors.shape)
    fixes = to_degrees(true_path(sign, times) + errors, sign.cameras[0])
    poses = poses_on_path(times + rng.normal(0, CLOCK_ERROR), fixes, sign.times, CLOCK_ERROR)
    if poses.headings is None:
        return poses
    return replace(poses, headings=poses.headings + rng.normal(0, MOUNT_ERROR))


def summary(signs: list[Sign], estimates: list[Estimate]) -> dict[str, Any]:
    pairs = list(zip(signs, estimates, strict=True))
    errors = np.array([np.linalg.norm(to_metres(e.position, s.position)) for s, e in pairs])
    stated = np.array([estimate.error for estimate in estimates])
    return {
        "median_m": float(np.median(errors)),
        "mean_m": float(errors.mean()),
        "largest_m": float(errors.max()),
        "median_stated_m": float(np.median(stated)),
        "within_stated": float((errors <= stated).mean()),
        "within_twice_stated": float((errors <= 2 * stated).mean()),
        "by_bearings": float(np.mean([estimate.method == "bearings" for estimate in estimates])),
    }


def score(
    signs: list[Sign],
    poses_of: Callable[[Sign, np.random.Generator], Poses],
    lens: Lens = LENS,
    repeats: int = 1,
) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    estimates = [locate(sign.boxes, lens, poses_of(sign, rng)) for sign in signs * repeats]
    return summary(signs * repeats, estimates)


def main(kitti_ts: Path, split: str, repeats: int = REPEATS) -> None:
    signs = list(read_signs(kitti_ts / split / "sign_id_GT.json"))
    last_cameras = [np.linalg.norm(to_metres(sign.cameras[-1], sign.position)) for sign in signs]
    drifting = partial(dash_cam, jitter=0.5, drift=2)
    unknown_lens = Lens(WIDTH, HEIGHT, ASSUMED_FOV, ASSUMED_FOV_ERROR)
    figures = {
        "signs": len(signs),
        "repeats": repeats,
        "faces_the_car": float(np.mean([sign.faces_the_car for sign in signs])),
        "camera": {
            "median_m": float(np.median(last_cameras)),
            "mean_m": float(np.mean(last_cameras)),
        },
        "surveyed": score(signs, surveyed),
        "drifting_fixes": score(signs, drifting, repeats=repeats),
        "jumping_fixes": score(signs, partial(dash_cam, jitter=3, drift=0), repeats=repeats),
        "drifting_fixes_no_fov": score(signs, drifting, unknown_lens, repeats),
    }
    if split == "test":
        record("sign_positions", figures)
    else:
        print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    typer.run(main)
