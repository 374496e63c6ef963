"""Read and write video with PyAV. Importing it is slow, so code that handles photos avoids that."""

from tsrflow.inference.video.file import Video
from tsrflow.inference.video.writer import video_writer

__all__ = ["Video", "video_writer"]
