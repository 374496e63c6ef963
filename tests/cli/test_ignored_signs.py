"""The hint that the default system ignores signs which `world` knows."""

import numpy as np
import pytest

from tests.support.signs import NO_ENTRY, draw_sign, road
from tsrflow import Recognizer
from tsrflow.cli.ignored_signs import IgnoredSignsHint
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets.synthetic.drawings.typesetting import typeset


@pytest.fixture(scope="module")
def american_road():
    sign = typeset("white:SPEED/LIMIT/*35", {}.get, [], np.random.default_rng(0)).pixels[::2, ::2]
    image = road()
    behind = image[120 : 120 + sign.shape[0], 420 : 420 + sign.shape[1]]
    behind[...] = 0.85 * sign[..., :3] + behind * (1 - sign[..., 3:] / 255)
    return image


def test_the_hint_comes_once_and_only_if_no_model_was_chosen(american_road, tmp_path, run):
    for name in ("a.png", "b.png"):
        write_image(tmp_path / name, american_road)
    result = run("detect", tmp_path)
    assert result.err.count("--model world") == 1 and "'speed limit 35 mph'" in result.err
    assert "world" not in result.out
    assert "--model" not in run("detect", tmp_path, "--model", "realtime").err
    assert run("detect", tmp_path, "--model", "world").out.count("speed limit 35 mph") == 2


def test_a_sign_that_the_default_system_reports_gives_no_hint(capsys):
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 60)
    IgnoredSignsHint(Recognizer()).check("a.png", image, signs=[])
    assert not capsys.readouterr().err


def test_a_long_video_is_checked_ever_more_rarely(monkeypatch):
    checks = []
    monkeypatch.setattr(Recognizer, "detect", lambda *_, **__: checks.append(1) or [])
    hint = IgnoredSignsHint(Recognizer())
    frame = road()
    for frames, expected in ((100, 7), (10_000, 28)):
        for _ in range(frames):
            hint.check("drive.mp4", frame, signs=[])
        assert len(checks) == expected
