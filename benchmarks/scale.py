"""The CPU time and peak memory of `flowsketch run` on large captures, beside those of tshark."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.manual import publish, table

_FLOWSKETCH = Path(sys.executable).with_name("flowsketch")
_FLOWS = 200_000
_TSHARK = ("tshark", "-n", "-q", "-z", "conv,udp")
# Or tshark tries each of its guessing dissectors on every payload, which flowsketch never reads.
_HEADERS_ONLY = ("-d", "udp.port==443,data")
# By the packets in the capture.
_RIVALS: dict[int, list[tuple[str, ...]]] = {
    250_000: [_TSHARK, _TSHARK + _HEADERS_ONLY],
    1_000_000: [],
    5_000_000: [_TSHARK + _HEADERS_ONLY],
}


def measure(*command: object) -> list[str]:
    """The seconds are those of the command and its children, together."""
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command[0]} failed")
    seconds = usage.ru_utime + usage.ru_stime
    return [f"{seconds:.1f}", f"{usage.ru_maxrss / 1024:,.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "zipf.pcap")
        rows: list[list[str]] = []
        for packets, rivals in _RIVALS.items():
            millions = f"{packets / 10**6:g}"
            measure(_FLOWSKETCH, "generate", capture, "--packets", packets, "--flows", _FLOWS)
            if not rows:
                measure(_FLOWSKETCH, "run", capture, "--core", "air")  # compiles the simulator
            cost = measure(_FLOWSKETCH, "run", capture, "--core", "air")
            rows.append(["`flowsketch run --core air`", millions, *cost])
            for rival in rivals if shutil.which("tshark") else ():
                rows.append([f"`{' '.join(rival)}`", millions, *measure(*rival, "-r", capture)])
    heading = ["command", "million packets", "CPU seconds", "peak MB"]
    publish("docs/captures.md", "scale", table(heading, rows))


if __name__ == "__main__":
    main()
