"""Notice where a video is damaged, and warn once per damaged stretch."""

import math
from typing import NamedTuple

import av

from tsrflow.core.process.progress import Log

_STRETCH_SECONDS = 1  # damaged frames that are closer together than this form one stretch
_MAX_WARNINGS = 10
_MIN_HOLE_BYTES = 1000  # fewer bytes between two packets may be the container's own headers


class DamageLog:
    """Collects the times of damaged frames, and warns about each stretch of them once it is over.

    Attributes:
        lost_frames: How many frames could not be decoded at all.
    """

    def __init__(self, name: str, warn: Log) -> None:
        self.lost_frames = 0
        self._name = name
        self._warn = warn
        self._stretch_count = 0
        self._stretch: tuple[float, float] | None = None  # its first and last time

    def add(self, time: float, is_lost: bool = False) -> None:
        """Record damage at a time in seconds."""
        if is_lost:
            self.lost_frames += 1
        self.report(now=time)
        first, last = self._stretch or (time, time)
        self._stretch = (min(first, time), max(last, time))

    def report(self, now: float = math.inf) -> None:
        """Warn about the current stretch, if it ended well before `now`."""
        if self._stretch is None:
            return
        first, last = self._stretch
        if now - last <= _STRETCH_SECONDS:
            return
        self._stretch = None
        self._stretch_count += 1
        if self._stretch_count > _MAX_WARNINGS:
            return
        when = f"at {first:.2f} s" if first == last else f"from {first:.2f} to {last:.2f} s"
        message = f"{self._name} is damaged {when}, where signs may be missed."
        if self._stretch_count == _MAX_WARNINGS:
            message += " Later damage is not listed."
        self._warn(message)


class Hole(NamedTuple):
    """Bytes of a file that belong to no packet."""

    size: int
    time: float  # of the last frame before it


class PacketCoverage:
    """Tracks how far a file's packets reach, and where FFmpeg silently skipped bytes.

    Attributes:
        end_times: For each stream's index, where its packets end, in seconds of the file's clock.
        largest_hole: The longest run of skipped bytes. Its size is 0 if there was none.
    """

    def __init__(self, rate: float) -> None:
        self.end_times: dict[int, float] = {}
        self.largest_hole = Hole(0, 0.0)
        self._frame_seconds = 1 / rate
        # Several packets may share one block of the file, and then have the same position.
        self._block_position = -1
        self._block_size = 0

    def add(self, packet: av.Packet, now: float) -> bool:
        """Take the next packet, and return whether both bytes and time are missing before it."""
        skipped_bytes = self._skipped_bytes(packet)
        skipped_seconds = self._skipped_seconds(packet)
        if skipped_bytes <= _MIN_HOLE_BYTES:
            return False
        self.largest_hole = max(self.largest_hole, Hole(skipped_bytes, now))
        return skipped_seconds > self._frame_seconds / 2

    def _skipped_bytes(self, packet: av.Packet) -> int:
        position = packet.pos or 0
        skipped = 0
        if position != self._block_position:
            if self._block_position >= 0:
                skipped = position - self._block_position - self._block_size
            self._block_position = position
            self._block_size = 0
        self._block_size += packet.size
        return skipped

    def _skipped_seconds(self, packet: av.Packet) -> float:
        timestamp = packet_timestamp(packet)
        if timestamp is None:
            return 0
        start = float(timestamp * packet.time_base)
        end = start + float((packet.duration or 0) * packet.time_base)
        previous_end = self.end_times.get(packet.stream_index, start)
        self.end_times[packet.stream_index] = max(previous_end, end)
        return start - previous_end


def packet_timestamp(packet: av.Packet) -> int | None:
    """Return when a packet is shown, or else when it is decoded, in ticks of its time base."""
    return packet.dts if packet.pts is None else packet.pts
