"""Capture files as batches of packets, in memory that does not grow with the files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

import numpy as np

from flowsketch.host.capture import names, pcap, pcapng
from flowsketch.host.capture.decode import decode
from flowsketch.host.capture.frames import Bytes, Container, DamageError, Frames
from flowsketch.host.capture.sources import STANDARD_INPUT, Source
from flowsketch.spec.flow import Packets
from flowsketch.support.errors import InputError


@dataclass
class Tally:
    """Every frame is either a packet or skipped for a reason."""

    frames: int = 0
    packets: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    first_ns: int | None = None  # of the first frame, from which times count
    last_ns: int = 0
    # In the whole capture, going by its size. None for a pipe.
    expected_frames: int | None = field(default=None, compare=False)

    @property
    def seconds(self) -> float:
        return 0 if self.first_ns is None else (self.last_ns - self.first_ns) / 1e9


class Capture:
    """Its sources one after another, with the frames numbered on.

    Each call of `batches` or `frames` reads from the start, and starts a new `tally`.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        more = f" and {len(sources) - 1:,} more" if len(sources) > 1 else ""
        self.name = sources[0].name + more
        self.tally = Tally()

    def batches(self) -> Iterator[Packets]:
        for data, frames in self.frames():
            packets, skipped = decode(data, frames, self.tally.frames - len(frames) + 1)
            self.tally.packets += len(packets)
            self.tally.skipped += skipped
            if len(packets):
                yield packets

    def frames(self) -> Iterator[tuple[Bytes, Frames]]:
        self.tally = tally = Tally()
        sizes = [source.size() for source in self._sources]
        whole, before = all(sizes) * sum(sizes), 0
        for source, size in zip(self._sources, sizes, strict=True):
            for data, frames in self._frames_of(source):
                tally.frames += len(frames)
                tally.expected_frames = tally.frames * whole // (before + source.bytes_read) or None
                if len(times := frames["time_ns"][frames["time_ns"] != pcapng.NO_TIME]):
                    tally.first_ns = int(times[0]) if tally.first_ns is None else tally.first_ns
                    tally.last_ns = max(tally.last_ns, tally.first_ns, int(times.max()))
                yield data, frames
            before += size

    def _frames_of(self, source: Source) -> Iterator[tuple[Bytes, Frames]]:
        container: Container | None = None
        pending, count = b"", 0
        for chunk in source.chunks():
            pending += chunk
            container = container or _container(source, pending)
            data = np.frombuffer(pending, np.uint8)
            try:
                frames, used = container.scan(data)
            except DamageError as damage:
                good = count + damage.frames_before
                raise InputError(f"{source.name} is damaged after frame {good}: {damage}") from None
            pending, count = pending[used:], count + len(frames)
            yield data, frames
        if not (container or source.cut_short):
            _container(source, b"")
        if pending or source.cut_short:
            self.tally.warnings.append(f"{source.name} is cut short after frame {count}")


def _container(source: Source, head: bytes) -> Container:
    if head[:4] in pcap.MAGICS:
        return pcap.Pcap(head[:4])
    if head.startswith(pcapng.MAGIC):
        return pcapng.PcapNg()
    raise InputError(f"{source.name} is {names.file_format(head)}")


@contextmanager
def open_capture(*paths: str, once: bool = False) -> Iterator[Capture]:
    """`-` is standard input. With `once`, a pipe need not be kept for a second reading."""
    if paths.count(STANDARD_INPUT) > 1:
        raise InputError("standard input can be read only once")
    with ExitStack() as stack:
        yield Capture([stack.enter_context(closing(Source(path, once=once))) for path in paths])
