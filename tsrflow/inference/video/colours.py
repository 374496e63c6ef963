"""Convert a decoded frame's YUV to RGB, with the colour matrix that a player would use."""

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from tsrflow.core.process.progress import Log

# Colour matrices, as ITU-T H.273 numbers them.
_BT709 = 1
_UNSPECIFIED = 2
_BT601 = 6
_YCGCO = 8
_CONVERTED_BY_FFMPEG = (0, _BT709, 4, 5, _BT601, 7, 9)
_BT2020 = 9  # also the number of its primaries
_FULL_RANGE = 2
# Video of a larger size than this, either way up, is HD.
_MAX_SD_LONG_SIDE = 1279
_MAX_SD_SHORT_SIDE = 576
_YCGCO_TO_RGB = np.array([[1, -1, 1], [1, 1, 0], [1, -1, -1]])


class RgbConverter:
    """Converts the frames of one video stream.

    Args:
        warn: Is told, once, if the colours can only be approximated.
    """

    def __init__(self, warn: Log) -> None:
        self._warn = warn
        self._has_warned = False
        self._reformatter = VideoReformatter()

    def __call__(self, frame: av.VideoFrame, width: int) -> np.ndarray:
        """Return RGB uint8 (H, width, 3) that shares no memory with the frame."""
        if frame.colorspace == _YCGCO:
            return self._from_ycgco(frame, width)
        if frame.colorspace not in _CONVERTED_BY_FFMPEG:
            if frame.colorspace != _UNSPECIFIED and not self._has_warned:
                self._has_warned = True
                self._warn("has an unusual colour matrix, so its colours are approximate.")
            frame.colorspace = _likely_matrix(frame)
        converted = self._reformatter.reformat(frame, width, format="rgb24", threads=1)
        pixels = converted.to_ndarray()
        return pixels.copy() if converted is frame else pixels  # the decoder reuses its buffer

    def _from_ycgco(self, frame: av.VideoFrame, width: int) -> np.ndarray:
        # FFmpeg refuses this matrix. Under another's name, it only resamples the three planes.
        frame.colorspace = _BT601
        planes = self._reformatter.reformat(
            frame,
            width,
            format="yuv444p",
            src_color_range=frame.color_range,
            dst_color_range=frame.color_range,
            threads=1,
        ).to_ndarray()
        if frame.color_range == _FULL_RANGE:
            zeros, gains = np.array([0, 128, 128]), np.ones(3)
        else:
            zeros, gains = np.array([16, 128, 128]), 255 / np.array([219, 224, 224])
        matrix = _YCGCO_TO_RGB * gains
        return cv2.transform(cv2.merge(list(planes)), np.column_stack([matrix, -matrix @ zeros]))


def _likely_matrix(frame: av.VideoFrame) -> int:
    if frame.color_primaries == _BT2020:
        return _BT2020
    short_side, long_side = sorted((frame.width, frame.height))
    is_hd = long_side > _MAX_SD_LONG_SIDE or short_side > _MAX_SD_SHORT_SIDE
    return _BT709 if is_hd else _BT601
