"""One file's frames, in pieces, with their times mended."""

from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flowsketch.host.capture import erf, names, pcap, pcapng
from flowsketch.host.capture.drops import Drops
from flowsketch.host.capture.faults import Faults
from flowsketch.host.capture.five_tuples import RECORD, FiveTuples
from flowsketch.host.capture.frames import FRAME, Bytes, Container, DamageError, Frames
from flowsketch.host.capture.reading import Format
from flowsketch.host.capture.sources import Source
from flowsketch.host.capture.wild_times import WildTimes
from flowsketch.support.errors import InputError

# Of frames whose times wait on later ones.
_MOST_HELD_BYTES = 2**23


class Piece(NamedTuple):
    data: Bytes
    frames: Frames  # never empty, unless the source is live


class Progress:
    """Through all the files of a reading."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self._whole = all(sizes) * sum(sizes)
        self.frames = self.stored_bytes = 0

    @property
    def expected_frames(self) -> int | None:
        return self.frames * self._whole // max(1, self.stored_bytes) or None


class CaptureFile:
    """One reading of a source."""

    def __init__(self, source: Source, format_: Format, faults: Faults, progress: Progress) -> None:
        self.source, self._format = source, format_
        self._faults, self._progress = faults, progress
        self._frames = self._stored_bytes = 0

    def rehearsal(self) -> Generator[Piece, None, None]:
        """The same pieces, from a reading that counts for nothing."""
        return CaptureFile(self.source, self._format, Faults(), Progress([])).pieces()

    def pieces(self, chunks: Iterable[bytes] | None = None) -> Generator[Piece, None, None]:
        container: Container | None = None
        wild = WildTimes()
        # `pending` has the bytes of the frames that are held back, and those not yet scanned.
        pending, scanned, held = b"", 0, np.empty(0, FRAME)
        for chunk, last in _with_end(chunks or self.source.chunks()):
            pending += chunk
            is_quiet = not (chunk or last)
            if not (container or is_quiet):
                container = self._container(pending, whole=last)
            if not container:
                if self.source.live:
                    yield Piece(np.empty(0, np.uint8), held)
                continue
            data = np.frombuffer(pending, np.uint8)
            frames, used = self._scan(container, data[scanned:])
            if len(held):
                frames["start"] += scanned
                frames = np.concatenate([held, frames])
            scanned, hurry = scanned + used, is_quiet or scanned > _MOST_HELD_BYTES
            settled = wild.mend(frames, last=last, hurry=hurry)
            if warning := wild.warning(self.source.name):
                self._faults.of_files[wild] = warning
            held = frames[settled:].copy()
            done = int(held["start"][0]) if len(held) else scanned
            held["start"] -= done
            pending, scanned = pending[done:], scanned - done
            if settled or self.source.live:
                yield Piece(data, frames[:settled])
        if (pending or self.source.cut_short) and not self.source.stopped:
            warning = f"{self.source.name} is cut short after frame {self._frames}"
            if pending and self._format == "five-tuples":
                warning += f", or else its records are not {RECORD.itemsize} bytes long"
            self._faults.of_files[self] = warning

    def _scan(self, container: Container, data: Bytes) -> tuple[Frames, int]:
        try:
            frames, used = container.scan(data)
        except DamageError as damage:
            good = self._frames + damage.frames_before
            raise InputError(
                f"{self.source.name} is damaged after frame {good}: {damage}"
            ) from None
        self._progress.frames += len(frames)
        self._progress.stored_bytes += self.source.bytes_read - self._stored_bytes
        self._frames, self._stored_bytes = self._frames + len(frames), self.source.bytes_read
        self._faults.drops.add(self, erf.losses(data, frames))
        return frames, used

    def _container(self, head: bytes, *, whole: bool) -> Container | None:
        """None if it takes more of the file to tell, or if the file was cut before that."""
        name, known = self.source.name, _by_magic(head, self._faults.drops)
        if self._format == "five-tuples" and head:
            if known:
                raise InputError(f"{name} is a pcap or pcapng capture: leave out --format")
            return FiveTuples()
        if known:
            return known
        if not names.is_text(head) and (is_erf := erf.recognises(head, whole=whole)) is not False:
            return erf.Erf() if is_erf else None
        if (self.source.cut_short or self.source.stopped) and not head:
            return None
        raise InputError(f"{name} is {names.file_format(head)}")


def _by_magic(head: bytes, drops: Drops) -> Container | None:
    if head[:4] in pcap.MAGICS:
        return pcap.Pcap(head[:4])
    return pcapng.PcapNg(drops) if head.startswith(pcapng.MAGIC) else None


def _with_end(chunks: Iterable[bytes]) -> Generator[tuple[bytes, bool], None, None]:
    yield from ((chunk, False) for chunk in chunks)
    yield b"", True
