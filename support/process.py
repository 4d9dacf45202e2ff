"""Running outside programs, and saying in one sentence why one failed."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from flowsketch.support.errors import ToolError

_ERROR_LINE = re.compile(r"^E: |\berror\b", re.IGNORECASE)


def run(
    name: str,
    command: Sequence[str | Path],
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    log: Path | None = None,
) -> str:
    """Returns all that the program printed, which also goes to `log`."""
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise ToolError(f"{name} is needed and cannot be started ({error.strerror})") from error
    if log:
        log.write_text(done.stdout)
    if done.returncode:
        lines = done.stdout.strip().splitlines() or [f"exit status {done.returncode}"]
        cause = next(filter(_ERROR_LINE.search, lines), lines[-1]).strip()
        raise ToolError(f"{name} failed: {cause}" + (f" (see {log})" if log else ""))
    return done.stdout
