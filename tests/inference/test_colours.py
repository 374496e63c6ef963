"""The colour matrices of videos."""

import av
import numpy as np
import pytest

from tsrflow.inference.inputs.base import Control
from tsrflow.inference.video import Video

RED = (200, 30, 40)
# RED in limited range, from the equations of ITU-T H.273.
AS_BT601 = (86, 107, 202)
AS_BT709 = (73, 115, 202)
AS_YCGCO = (80, 88, 198)


def first_pixel(path, size, yuv, matrix=2, pixel_format="yuv420p", is_full_range=False):
    """Write a plain video with these YUV values and tags. Return its RGB and the warnings."""
    width, height = size
    planes = np.broadcast_to(np.array(yuv, np.uint8)[:, None, None], (3, height, width))
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 10, {"qp": "0", "preset": "ultrafast"})
        stream.width, stream.height, stream.pix_fmt = width, height, pixel_format
        stream.codec_context.colorspace = matrix
        stream.codec_context.color_range = 2 if is_full_range else 1
        frame = av.VideoFrame.from_ndarray(planes.copy(), "yuv444p").reformat(format=pixel_format)
        container.mux(stream.encode(frame) + stream.encode())
    warnings = []
    ((_, pixels),) = Video(path, Control(warnings.append))
    assert pixels.shape == (height, width, 3)
    return tuple(pixels[0, 0].tolist()), warnings


@pytest.mark.parametrize(
    ("size", "yuv", "tags"),
    [
        ((720, 576), AS_BT601, {}),
        ((480, 854), AS_BT601, {}),
        ((1280, 720), AS_BT709, {}),
        ((720, 1280), AS_BT709, {}),
        ((1280, 720), AS_BT601, {"matrix": 6}),
        ((64, 48), AS_BT709, {"matrix": 1}),
        ((64, 48), AS_YCGCO, {"matrix": 8}),
        ((64, 48), AS_YCGCO, {"matrix": 8, "pixel_format": "yuv444p10le"}),
        ((64, 48), (75, 83, 208), {"matrix": 8, "is_full_range": True}),
    ],
)
def test_the_tagged_matrix_is_used_or_else_the_one_for_that_size(tmp_path, size, yuv, tags):
    colour, warnings = first_pixel(tmp_path / "a.mp4", size, yuv, **tags)
    assert colour == pytest.approx(RED, abs=3) and not warnings


@pytest.mark.parametrize("matrix", range(10, 15))
def test_any_other_matrix_is_approximated_with_a_warning(tmp_path, matrix):
    colour, (warning,) = first_pixel(tmp_path / "a.mp4", (64, 48), AS_BT601, matrix)
    assert colour == pytest.approx(RED, abs=3) and "a.mp4 has an unusual colour matrix" in warning
