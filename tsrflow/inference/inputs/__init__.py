"""Where pictures come from: files, pipes, URLs and cameras. Only videos load FFmpeg."""
