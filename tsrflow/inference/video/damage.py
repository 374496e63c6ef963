"""Say where a video is damaged, once for each stretch."""

import av

from tsrflow.core.process.progress import Log

_STRETCH_SECONDS, _MAX_WARNINGS = 1, 10
_HOLE_BYTES = 1000


class Damage:
    def __init__(self, name: str, warn: Log) -> None:
        self._name, self._warn, self._warnings = name, warn, 0
        self._stretch: tuple[float, float] | None = None
        self.lost = 0  # frames

    def add(self, time: float, is_lost: bool = False) -> None:
        self.lost += is_lost
        self.report(before=time)
        first, last = self._stretch or (time, time)
        self._stretch = min(first, time), max(last, time)

    def report(self, before: float = float("inf")) -> None:
        """Warn of the latest stretch, if it ended well before that time."""
        if not self._stretch or before - self._stretch[1] <= _STRETCH_SECONDS:
            return
        (first, last), self._stretch = self._stretch, None
        self._warnings += 1
        when = f"at {first:.2f} s" if first == last else f"from {first:.2f} to {last:.2f} s"
        more = " Later damage is not listed." * (self._warnings == _MAX_WARNINGS)
        if self._warnings <= _MAX_WARNINGS:
            self._warn(f"{self._name} is damaged {when}, where signs may be missed.{more}")


class Extent:
    """How far a container's packets reach, and where its reader passed over bytes unsaid."""

    def __init__(self, rate: float) -> None:
        self._step, self._position, self._size = 1 / rate, -1, 0
        self.ends: dict[int, float] = {}  # for each stream, by the container's own clock
        self.largest_hole = 0, 0.0  # its bytes, and the time before it

    def add(self, packet: av.Packet, now: float) -> bool:
        """Whether both bytes and time are missing before this packet."""
        hole, position = 0, packet.pos or 0
        if position != self._position:  # several packets may share one block
            hole = position - self._position - self._size if self._position >= 0 else 0
            self._position, self._size = position, 0
        self._size += packet.size
        if hole > _HOLE_BYTES:
            self.largest_hole = max(self.largest_hole, (hole, now))
        if (stamp := packet.dts if packet.pts is None else packet.pts) is None:
            return False
        start = float(stamp * packet.time_base)
        before = self.ends.get(packet.stream_index, start)
        end = start + float((packet.duration or 0) * packet.time_base)
        self.ends[packet.stream_index] = max(before, end)
        return hole > _HOLE_BYTES and start - before > self._step / 2
