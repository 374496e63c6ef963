"""Read pictures from files, pipes, URLs and cameras. FFmpeg is loaded only for a video."""
