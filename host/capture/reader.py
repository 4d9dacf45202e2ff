"""A capture file as batches of packets, in memory that does not grow with the file."""

import gzip
import io
import shutil
import sys
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from flowsketch.host.capture import names, pcap, pcapng
from flowsketch.host.capture.decode import decode
from flowsketch.host.capture.frames import Bytes, Container, DamageError, Frames
from flowsketch.spec.errors import InputError
from flowsketch.spec.flow import Packets

_CHUNK_BYTES = 2**22
_GZIP = b"\x1f\x8b"


@dataclass
class Tally:
    """Every frame is either a packet or skipped for a reason."""

    frames: int = 0
    packets: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


class Capture:
    """Each call of `batches` or `frames` reads from the start, and starts a new `tally`."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file = file
        self.name = name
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
        container: Container | None = None
        pending = b""
        for chunk in self._chunks():
            pending += chunk
            container = container or self._container(pending)
            data = np.frombuffer(pending, np.uint8)
            try:
                frames, used = container.scan(data)
            except DamageError as damage:
                good = tally.frames + damage.frames_before
                raise InputError(f"{self.name} is damaged after frame {good}: {damage}") from None
            tally.frames += len(frames)
            pending = pending[used:]
            yield data, frames
        if not container:
            self._container(b"")
        if pending and not tally.warnings:
            tally.warnings.append(f"{self.name} is cut short after frame {tally.frames}")

    def _container(self, head: bytes) -> Container:
        if head[:4] in pcap.MAGICS:
            return pcap.Pcap(head[:4])
        if head.startswith(pcapng.MAGIC):
            return pcapng.PcapNg()
        raise InputError(f"{self.name} is {names.file_format(head)}")

    def _chunks(self) -> Iterator[bytes]:
        try:
            self._file.seek(0)
            compressed = self._file.read(len(_GZIP)) == _GZIP
            self._file.seek(0)
            if compressed:
                yield from self._decompressed()
            else:
                yield from iter(lambda: self._file.read(_CHUNK_BYTES), b"")
        except (OSError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {self.name}: {cause}") from None

    def _decompressed(self) -> Iterator[bytes]:
        # In small reads, since one that meets a cut loses all that it had decompressed.
        chunk = io.BytesIO()
        with gzip.GzipFile(fileobj=self._file, mode="rb") as stream:
            try:
                while piece := stream.read1(_CHUNK_BYTES):
                    chunk.write(piece)
                    if chunk.tell() >= _CHUNK_BYTES:
                        yield chunk.getvalue()
                        chunk = io.BytesIO()
            except EOFError:
                self.tally.warnings.append(f"{self.name} is cut short, in its compressed data")
        if chunk.tell():
            yield chunk.getvalue()


@contextmanager
def open_capture(path: str) -> Iterator[Capture]:
    """`-` is standard input. A pipe is first copied to a temporary file, to be read twice."""
    with ExitStack() as stack:
        try:
            file: IO[bytes] = sys.stdin.buffer
            if path != "-":
                file = stack.enter_context(Path(path).open("rb"))
            if not file.seekable():
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(file, copy)
                file = copy
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        yield Capture(file, "standard input" if path == "-" else path)
