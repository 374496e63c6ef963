"""Decode a container's packets into frames with their times, and carry on past damage.

FFmpeg counts time in ticks of a stream's time base. A packet's `dts` is when it is decoded, and its
`pts` is when it is shown.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import av

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.inputs.base import DEFAULT_RATE
from tsrflow.inference.video.damage import DamageLog, PacketCoverage, packet_timestamp

Timed = tuple[float, av.VideoFrame]  # a frame, after its time in seconds

ONE_THREAD_PIXELS = 1920 * 1200  # frames up to this size are decoded fast enough on one thread
_MAX_THREADS = 4
_MAX_FAILED_READS = 20  # in a row, after which the rest of the file is given up
_MAX_BUFFERED_PACKETS = 1000  # since the last keyframe, while skipping to a start time
_REMEMBERED_FRAMES = 32
# A recording's clock was reset if it goes back by this many frames. In a format that allows resets,
# that also holds if it goes forward by that many frames and by this many seconds.
_RESET_FRAMES = 5
_RESET_SECONDS = 10


class Decoder:
    """Decodes the largest video stream of an open container.

    Attributes:
        container: PyAV's container.
        stream: The stream that is decoded.
        rate: Frames per second.
        format_name: FFmpeg's name for the container's format, such as "mov" or "matroska".
        has_timestamps: False for a raw stream, whose frames are timed by `rate` alone.
        skipped_frames: How many frames came before the first one that was decoded.
        coverage: How far the packets that were read so far reach.
    """

    def __init__(self, name: str, container: Any, damage: DamageLog) -> None:
        self.container = container
        self.stream = _largest_video_stream(name, container)
        self.stream.codec_context.options = {"max_pixels": str(limits.IMAGE_PIXELS)}
        self.rate = _plausible_rate(self.stream)
        self.format_name = container.format.name.partition(",")[0]
        self.has_timestamps = not container.format.flags & av.format.Flags.no_timestamps.value
        self.skipped_frames = 0
        self.coverage = PacketCoverage(self.rate)
        self._damage = damage
        self._tick_seconds = float(self.stream.time_base)
        self._ticks_per_frame = round(1 / self.rate / self._tick_seconds)
        self._first_tick: int | None = self.stream.start_time
        self._last_time = -1 / self.rate  # of the last frame, so that the first is expected at 0
        self._threads = 1  # that work on different frames
        # Others share the slices of one frame. FFmpeg's default would ignore a CPU quota.
        self.stream.thread_count = min(usable_cores(), _MAX_THREADS)

    def use_threads(self) -> None:
        """Decode large frames in parallel. That delays them, so it is not for live sources."""
        if self.stream.width * self.stream.height > ONE_THREAD_PIXELS:
            self._threads = self.stream.thread_count
            self.stream.thread_type = "FRAME"

    def frames(self, start: float = 0) -> Iterator[Timed]:
        """Yield the frames with their times, from the last keyframe before `start` seconds."""
        packets = self._on_one_clock(self._packets())
        if start and self.has_timestamps and self._first_tick is not None:
            packets = self._from_keyframe(packets, self._first_tick + start / self._tick_seconds)
        # With several threads, a packet's error is raised only when a later packet is sent, and the
        # errors of the last packets are not raised at all. So the recent ones are remembered.
        in_flight: deque[av.Packet | None] = deque(maxlen=self._threads)
        decoded_pts: deque[int | None] = deque(maxlen=_REMEMBERED_FRAMES)
        for packet in itertools.chain(packets, [None]):  # None flushes the decoder
            in_flight.append(packet)
            try:
                frames = self.stream.codec_context.decode(packet)
            except av.FFmpegError:
                self._damage.add(self._packet_time(in_flight.popleft()), is_lost=True)
                continue
            if packet is not None and packet.is_corrupt:
                self._damage.add(self._packet_time(packet))
            for frame in frames:
                self._last_time = self._frame_time(frame)
                if frame.is_corrupt:
                    self._damage.add(self._last_time)
                decoded_pts.append(frame.pts)
                yield self._last_time, frame
        for packet in in_flight:
            if packet is not None and not packet.is_discard and packet.pts not in decoded_pts:
                self._damage.add(self._packet_time(packet), is_lost=True)

    def _expected_time(self) -> float:
        return self._last_time + 1 / self.rate

    def _packet_time(self, packet: av.Packet | None) -> float:
        if packet is None or packet.pts is None:
            return self._expected_time()
        if self._first_tick is None or not self.has_timestamps:
            return self._expected_time()
        return max((packet.pts - self._first_tick) * self._tick_seconds, 0)

    def _frame_time(self, frame: av.VideoFrame) -> float:
        """Return a frame's time, which is always later than that of the frame before it."""
        tick = frame.pts
        if self.format_name == "avi":
            # AVI stores only decoding times, which run ahead by the frames that the decoder holds.
            delay = self.stream.codec_context.reorder_depth * self._ticks_per_frame
            tick = frame.dts - delay if frame.dts else frame.dts
        if tick is not None and self.has_timestamps:
            if self._first_tick is None:
                self._first_tick = tick
            time = round(max(tick - self._first_tick, 0) * self._tick_seconds, 6)
            if time > self._last_time:
                return time
        return round(self._expected_time(), 6)

    def _packets(self) -> Iterator[av.Packet]:
        """Yield the stream's packets. After invalid data, reading resumes where it stopped."""
        failures = 0
        while failures < _MAX_FAILED_READS:
            try:
                for packet in self.container.demux():
                    failures = 0
                    follows_hole = self.coverage.add(packet, self._last_time)
                    # Other formats flag the packets that they lose, and their files may be padded.
                    if follows_hole and self.format_name == "matroska":
                        self._damage.add(self._expected_time())
                    if packet.size and packet.stream_index == self.stream.index:
                        yield packet
                return
            except av.InvalidDataError:
                failures += 1
                self._damage.add(self._expected_time())
            except (av.FFmpegError, IndexError):  # PyAV's IndexError: a stream that began midway
                self._damage.add(self._expected_time())
                return

    def _on_one_clock(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
        """Shift the times of recordings that were joined end to end, as each has its own clock."""
        max_backward = _RESET_FRAMES * self._ticks_per_frame
        max_forward = math.inf
        if self.container.format.flags & av.format.Flags.ts_discont.value:
            max_forward = max(_RESET_SECONDS / self._tick_seconds, max_backward)
        shift = 0
        last_dts = None
        for packet in packets:
            if packet.dts is not None:
                if last_dts is not None:
                    advance = packet.dts + shift - last_dts
                    if not -max_backward < advance < max_forward:
                        shift = last_dts + self._ticks_per_frame - packet.dts
                packet.dts += shift
                last_dts = packet.dts
            if packet.pts is not None:
                packet.pts += shift
            yield packet

    def _from_keyframe(
        self, packets: Iterator[av.Packet], start_tick: float
    ) -> Iterator[av.Packet]:
        """Drop the packets before the last keyframe that is not later than `start_tick`.

        Unlike seeking, this counts the skipped frames, and works on pipes and without an index.
        """
        since_keyframe: list[av.Packet] = []
        for packet in packets:
            tick = packet_timestamp(packet)
            is_before_start = tick is not None and tick <= start_tick
            if packet.is_keyframe and is_before_start:
                self.skipped_frames += sum(not earlier.is_discard for earlier in since_keyframe)
                since_keyframe.clear()
            since_keyframe.append(packet)
            if not is_before_start or len(since_keyframe) > _MAX_BUFFERED_PACKETS:
                break
        keyframe_pts = since_keyframe[0].pts if since_keyframe and self.skipped_frames else None
        for packet in itertools.chain(since_keyframe, packets):
            # A frame that is shown before the keyframe refers to frames that were skipped.
            if keyframe_pts is not None and packet.pts is not None and packet.pts < keyframe_pts:
                self.skipped_frames += 1
            else:
                yield packet


def _largest_video_stream(name: str, container: Any) -> Any:
    cover_art = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover_art]
    if not streams:
        raise InputError(f"{name} holds no video. Replace or remove it.")
    decodable = [stream for stream in streams if stream.codec_context]
    if not decodable:
        raise InputError(f"{name} is in a codec that cannot be read. Replace or remove it.")
    largest = max(decodable, key=lambda stream: stream.width * stream.height)
    if largest.width * largest.height > limits.IMAGE_PIXELS:
        raise InputError(f"{name} has frames that are too large. Replace or remove it.")
    return largest


def _plausible_rate(stream: Any) -> float:
    for rate in (stream.guessed_rate, stream.average_rate):
        if rate and 0.001 <= rate <= 1000:
            return float(rate)
    return DEFAULT_RATE
