"""Which file each frame of several came from, and its number there."""

import tempfile
import weakref
import zlib
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import IO, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

# A frame's file, by its place among those given. One number stands for all frames of a batch.
Files = int | NDArray[np.int32]
Origin = tuple[str, int]
Rows = list[dict[str, Any]]


class _Stretch(NamedTuple):
    """Frames of one file."""

    file: int
    before: int  # the file's frames before these


class _Mixture(NamedTuple):
    """Where the files of interleaved frames are kept, after each file's frames before them."""

    offset: int
    size: int


class Origins:
    """Interleaved frames are recorded in a temporary file, so that memory stays flat."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._counts = np.zeros(len(names), np.int64)
        self._file_type = np.min_scalar_type(len(names))
        self._frames = 0
        self._firsts: list[int] = []
        self._parts: list[_Stretch | _Mixture] = []

    def __deepcopy__(self, memo: object) -> Self:
        """What it says of a frame never changes."""
        return self

    def add(self, files: Files, count: int) -> None:
        """Of the next `count` frames."""
        part: _Stretch | _Mixture
        if isinstance(files, int):
            part = _Stretch(files, int(self._counts[files]))
            self._counts[files] += count
        else:
            packed = zlib.compress(
                self._counts.tobytes() + files.astype(self._file_type).tobytes(), 1
            )
            part = _Mixture(self._store.seek(0, 2), self._store.write(packed))
            self._counts += np.bincount(files, minlength=len(self._counts))
        self._firsts.append(self._frames + 1)
        self._parts.append(part)
        self._frames += count

    def of(self, frames: Sequence[int]) -> list[Origin]:
        found: dict[int, Origin] = {}
        for at, group in groupby(sorted(set(frames)), lambda n: bisect_right(self._firsts, n) - 1):
            own = list(group)
            files, numbers = self._within(self._parts[at], np.array(own) - self._firsts[at])
            origins = zip((self._names[file] for file in files), numbers, strict=True)
            found |= zip(own, origins, strict=True)
        return [found[frame] for frame in frames]

    def located(self, rows: Rows) -> Rows:
        """After a column `frame` come `file` and `file_frame`, and likewise after `first_frame`."""
        columns = {name for row in rows[:1] for name in row if name.split("_")[-1] == "frame"}
        if not columns:
            return rows
        frames = [row[name] for row in rows for name in columns if row[name]]
        origins = dict(zip(frames, self.of(frames), strict=True))

        def locate(row: dict[str, Any]) -> dict[str, Any]:
            longer = {}
            for name, value in row.items():
                longer[name] = value
                if name in columns:
                    file = name.removesuffix("frame") + "file"
                    longer[file], longer[f"{file}_frame"] = origins.get(value, (None, None))
            return longer

        return [locate(row) for row in rows]

    def _within(
        self, part: _Stretch | _Mixture, positions: NDArray[np.int64]
    ) -> tuple[list[int], list[int]]:
        if isinstance(part, _Stretch):
            return [part.file] * len(positions), (part.before + 1 + positions).tolist()
        self._store.seek(part.offset)
        kept = zlib.decompress(self._store.read(part.size))
        before = np.frombuffer(kept, np.int64, len(self._counts))
        files = np.frombuffer(kept, self._file_type, offset=before.nbytes)
        order, numbers = np.argsort(files, kind="stable"), np.empty(len(files), np.int64)
        grouped = files[order]
        numbers[order] = np.arange(len(files)) - np.searchsorted(grouped, grouped)
        return files[positions].tolist(), (before[files] + 1 + numbers)[positions].tolist()

    @cached_property
    def _store(self) -> IO[bytes]:
        # A report may be asked for after the capture is closed.
        store = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, store.close)
        return store
