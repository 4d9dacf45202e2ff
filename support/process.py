"""Running outside programs, and saying in one sentence why one failed."""

import errno
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from flowsketch.support.errors import ToolError
from flowsketch.support.files import write_text

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
# The line that gives the cause, from the surest sign to the least sure.
_CAUSES = (
    re.compile("|".join(map(os.strerror, _NO_ROOM))),
    re.compile(r"^E: |\berror\b|\*\*\* ", re.IGNORECASE),
)
_PROBE_BYTES = 2**16


def run(
    name: str,
    command: Sequence[str | Path],
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    log: Path | None = None,
) -> str:
    """Returns all that the program printed, which also goes to `log`."""
    done = _finished(name, command, cwd, env, "", subprocess.STDOUT)
    if cwd:
        _check_room(name, cwd)
    if log:
        write_text(log, done.stdout)
    if done.returncode:
        cause = _cause(done.stdout, done.returncode)
        raise ToolError(f"{name} failed: {cause}" + (f" (see {log})" if log else ""))
    return done.stdout


def pipe(
    name: str, command: Sequence[str | Path], text: str, *, env: Mapping[str, str] | None = None
) -> str:
    """The standard output of a program that is given `text` as its input."""
    done = _finished(name, command, None, env, text, subprocess.PIPE)
    if done.returncode:
        raise ToolError(f"{name} failed: {_cause(done.stderr, done.returncode)}")
    return done.stdout


def _finished(
    name: str,
    command: Sequence[str | Path],
    cwd: Path | None,
    env: Mapping[str, str] | None,
    text: str,
    stderr: int,
) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            input=text,
            stdout=subprocess.PIPE,
            stderr=stderr,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise ToolError(f"{name} is needed and cannot be started ({error.strerror})") from error


def _cause(printed: str, status: int) -> str:
    lines = printed.strip().splitlines() or [f"exit status {status}"]
    return next(
        (line for sign in _CAUSES for line in lines if sign.search(line)), lines[-1]
    ).strip()


def _check_room(name: str, folder: Path) -> None:
    """Some tools cut their output short on a full disk, and still report success."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise ToolError(f"{name} cannot write to {folder}: {error.strerror}") from None
