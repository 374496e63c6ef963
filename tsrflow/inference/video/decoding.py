"""From a container's packets to frames with their times, going on past damage."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import av

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.inputs.base import USUAL_RATE
from tsrflow.inference.video.damage import Damage, Extent

Timed = tuple[float, av.VideoFrame]
_MAX_FAILED_READS = 20
_MAX_HELD_PACKETS = 1000
ONE_THREAD_PIXELS, _MAX_THREADS, _RECENT_FRAMES = 1920 * 1200, 4, 32
_JUMP_SECONDS, _JUMP_FRAMES = 10, 5  # forward, in a format whose clock may be set anew


class Decoder:
    def __init__(self, name: str, container: Any, damage: Damage) -> None:
        cover = av.stream.Disposition.attached_pic
        pictures = [one for one in container.streams.video if not one.disposition & cover]
        if not (known := [one for one in pictures if one.codec_context]):
            cause = "is in a codec that cannot be read" if pictures else "holds no video"
            raise InputError(f"{name} {cause}. Replace or remove it.")
        self.stream = max(known, key=lambda one: one.width * one.height)
        if self.stream.width * self.stream.height > limits.IMAGE_PIXELS:
            raise InputError(f"{name} has too large frames. Replace or remove it.")
        self.stream.codec_context.options = {"max_pixels": str(limits.IMAGE_PIXELS)}
        self.container, self._damage, self._tick = container, damage, float(self.stream.time_base)
        rates = self.stream.guessed_rate, self.stream.average_rate
        self.rate = next((float(r) for r in rates if r and 0.001 <= r <= 1000), USUAL_RATE)
        self.kind = container.format.name.partition(",")[0]
        self._flags = container.format.flags
        self.has_times = not self._flags & av.format.Flags.no_timestamps.value
        self._origin: int | None = self.stream.start_time
        self.skipped = 0  # frames before the first that was decoded
        self.latest = -1 / self.rate  # the time of the last frame
        self.extent, self._threads = Extent(self.rate), 1

    def frames(self, start: float = 0) -> Iterator[Timed]:
        """From some time before `start`."""
        packets = self._on_one_clock(self._packets())
        if start and self.has_times and self._origin is not None:
            packets = self._from_keyframe(packets, self._origin + start / self._tick)
        # With several threads, a packet's error comes with a later one; at the end, not at all.
        sent: deque[av.Packet | None] = deque(maxlen=self._threads)
        given: deque[int | None] = deque(maxlen=_RECENT_FRAMES)
        for packet in itertools.chain(packets, [None]):
            sent.append(packet)
            try:
                frames = self.stream.codec_context.decode(packet)
            except av.FFmpegError:
                self._damage.add(self._time_of(sent.popleft()), is_lost=True)
                continue
            if packet is not None and packet.is_corrupt:
                self._damage.add(self._time_of(packet))
            for frame in frames:
                self.latest = self._next_time(frame)
                if frame.is_corrupt:
                    self._damage.add(self.latest)
                given.append(frame.pts)
                yield self.latest, frame
        for packet in sent:
            if packet is not None and not packet.is_discard and packet.pts not in given:
                self._damage.add(self._time_of(packet), is_lost=True)

    def share_work(self) -> None:
        """Decode large frames side by side. It delays them, so it is not for what is live."""
        if self.stream.width * self.stream.height > ONE_THREAD_PIXELS:
            self._threads = min(usable_cores(), _MAX_THREADS)
            self.stream.thread_type, self.stream.thread_count = "FRAME", self._threads

    def _time_of(self, packet: av.Packet | None) -> float:
        if packet is None or packet.pts is None or self._origin is None or not self.has_times:
            return self.latest + 1 / self.rate
        return max((packet.pts - self._origin) * self._tick, 0)

    def _next_time(self, frame: av.VideoFrame) -> float:
        stamp = frame.pts
        if self.kind == "avi":  # it has only the times at which frames go in
            held = self.stream.codec_context.reorder_depth * round(1 / self.rate / self._tick)
            stamp = frame.dts and frame.dts - held
        if stamp is not None and self.has_times:
            self._origin = stamp if self._origin is None else self._origin
            if (time := round(max(stamp - self._origin, 0) * self._tick, 6)) > self.latest:
                return time
        return round(self.latest + 1 / self.rate, 6)

    def _packets(self) -> Iterator[av.Packet]:
        failures = 0
        while failures < _MAX_FAILED_READS:
            try:
                for packet in self.container.demux():
                    failures = 0
                    # Other readers flag what they lose, and their files may be padded.
                    if self.extent.add(packet, self.latest) and self.kind == "matroska":
                        self._damage.add(self._time_of(None))
                    if packet.size and packet.stream_index == self.stream.index:
                        yield packet
                return
            except av.InvalidDataError:
                failures += 1
                self._damage.add(self._time_of(None))
            except (av.FFmpegError, IndexError):  # the second for a stream that began midway
                self._damage.add(self._time_of(None))
                return

    def _on_one_clock(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
        """Recordings that were joined end to end each start their clock anew."""
        step, shift, last = round(1 / self.rate / self._tick), 0, None
        may_jump = self._flags & av.format.Flags.ts_discont.value
        leap = max(_JUMP_SECONDS / self._tick, _JUMP_FRAMES * step) if may_jump else math.inf
        for packet in packets:
            if packet.dts is not None:
                if last is not None and not -_JUMP_FRAMES * step < packet.dts + shift - last < leap:
                    shift = last + step - packet.dts
                packet.dts = last = packet.dts + shift
            if packet.pts is not None:
                packet.pts += shift
            yield packet

    def _from_keyframe(self, packets: Iterator[av.Packet], start: float) -> Iterator[av.Packet]:
        """Unlike seeking, this keeps count of the frames, and works on pipes and without index."""
        held: list[av.Packet] = []
        for packet in packets:
            stamp = packet.dts if packet.pts is None else packet.pts
            if packet.is_keyframe and stamp is not None and stamp <= start:
                self.skipped += sum(not one.is_discard for one in held)
                held.clear()
            held.append(packet)
            if stamp is None or stamp > start or len(held) > _MAX_HELD_PACKETS:
                break
        first = held[0].pts if held and self.skipped else None
        for packet in itertools.chain(held, packets):
            # What is shown before a keyframe needs frames that we have passed over.
            if first is not None and packet.pts is not None and packet.pts < first:
                self.skipped += 1
            else:
                yield packet
