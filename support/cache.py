"""Where compiled programs and privately installed tools are kept."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from flowsketch.support.errors import ToolError


def cache_dir() -> Path:
    return Path(os.environ.get("FLOWSKETCH_CACHE") or user_cache_path("flowsketch")).resolve()


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hashed.hexdigest()[:20]


def cached_folder(name: str, fill: Callable[[Path], None]) -> Path:
    """A folder of the cache, which `fill` makes if need be. It appears whole or not at all,
    whether processes race for it or are killed on the way.
    """
    folder = cache_dir() / name
    if folder.exists():
        return folder
    unfinished = folder.with_name(folder.name + ".unfinished")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_name(folder.name + ".lock")).acquire()
    except OSError as error:
        raise ToolError(
            f"cannot write to the cache {cache_dir()} ({error.strerror}): "
            "name another folder in FLOWSKETCH_CACHE"
        ) from error
    with lock:
        if not folder.exists():
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir()
            fill(unfinished)
            unfinished.rename(folder)
    return folder
