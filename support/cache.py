"""Where compiled programs and privately installed tools are kept."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from flowsketch.support.errors import ToolError


def cache_dir() -> Path:
    return Path(os.environ.get("FLOWSKETCH_CACHE") or user_cache_path("flowsketch")).resolve()


def folder_if_writable(name: str) -> Path | None:
    """A folder of the cache for a library to manage, or None if that library must do without."""
    folder = cache_dir() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hashed.hexdigest()[:20]


def cached_folder(name: str, fill: Callable[[Path], None], *, renew: bool = False) -> Path:
    """A folder of the cache, which `fill` makes if need be. It appears whole or not at all,
    whether processes race for it or are killed on the way.

    With `renew` it is made again, and the old one stays until the new one is whole.
    """
    folder = cache_dir() / name
    if folder.exists() and not renew:
        return folder
    unfinished, old = (folder.with_name(folder.name + end) for end in (".unfinished", ".old"))
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_name(folder.name + ".lock")).acquire()
    except OSError as error:
        raise ToolError(
            f"cannot write to the cache {cache_dir()} ({error.strerror}): "
            "name another folder in FLOWSKETCH_CACHE"
        ) from error
    with lock:
        if renew or not folder.exists():
            _remove(unfinished, old)
            try:
                unfinished.mkdir()
                fill(unfinished)
                if folder.exists():
                    folder.rename(old)
                unfinished.rename(folder)
            finally:
                _remove(unfinished, old)
    return folder


def _remove(*folders: Path) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
