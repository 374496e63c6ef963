"""Small videos as cameras and editors write them, and photos with EXIF data."""

from fractions import Fraction

import av
import numpy as np
from PIL import ExifTags, Image

from tests.support.signs import NO_ENTRY, draw_sign, road

_QUICK = {
    "libx264": {"preset": "veryfast", "crf": "18", "g": "5"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:keyint=5"},
}


def write_video(
    path,
    images,
    rate=10,
    codec="libx264",
    times=None,
    sound=0,
    *,
    options=None,
    muxer=None,
    format=None,
    tags=None,
    prepare=None,
    telemetry=(),
):
    """Encode RGB images, and return the path.

    Args:
        times: Each frame's time in seconds, for an uneven rate.
        sound: The length of a silent audio track, in seconds.
        options: The encoder's options.
        muxer: The container's options.
        format: FFmpeg's name for the container, if the suffix does not tell it.
        tags: The container's metadata.
        prepare: A function that is called with the stream before the first frame.
        telemetry: The packets of a data track, each as its time, its duration and its bytes.
    """
    images = list(images)
    with av.open(str(path), "w", format, muxer or {}) as container:
        container.metadata.update(tags or {})
        stream = container.add_stream(codec, rate, _QUICK.get(codec, {}) | (options or {}))
        stream.height, stream.width = images[0].shape[:2]
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        if codec not in _QUICK:
            stream.bit_rate = 4_000_000
        tick = Fraction(1, 1000 if times else rate)
        stream.codec_context.time_base = tick
        if prepare:
            prepare(stream)
        audio = container.add_stream("aac", 8000, layout="mono") if sound else None
        if telemetry:
            track = container.add_data_stream("bin_data")
            track.time_base = Fraction(1, 1000)
        for time, duration, content in telemetry:
            packet = av.Packet(content)
            packet.stream, packet.time_base = track, Fraction(1, 1000)
            packet.pts = packet.dts = round(1000 * time)
            packet.duration = round(1000 * duration)
            container.mux(packet)
        for index, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image))
            frame.pts = round(1000 * times[index]) if times else index
            frame.time_base = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if audio:
            silence = np.zeros((1, 8000 * sound), np.float32)
            frame = av.AudioFrame.from_ndarray(silence, "fltp", "mono")
            frame.sample_rate = 8000
            frame.pts = 0
            container.mux(audio.encode(frame) + audio.encode())
    return path


def packets(path):
    """Return the byte offset, the size and the time of each video packet."""
    with av.open(str(path)) as container:
        found = container.demux(video=0)
        return [(one.pos, one.size, float(one.pts * one.time_base)) for one in found if one.size]


def zero(path, start, count):
    """Overwrite some bytes of a file with zeros."""
    content = path.read_bytes()
    path.write_bytes(content[:start] + bytes(count) + content[start + count :])


def photo(path, gps=None, exif=None, x=400, **options):
    """Write a photo of a no-entry sign, with these GPS and EXIF tags, and return its path."""
    image = road()
    draw_sign(image, NO_ENTRY, x, 150, 60)
    tags = Image.Exif()
    if gps:
        tags[ExifTags.IFD.GPSInfo] = gps
    if exif:
        tags[ExifTags.IFD.Exif] = exif
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(path, exif=tags, **options)
    return path
