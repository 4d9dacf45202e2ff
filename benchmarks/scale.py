"""The time and peak memory of `flowsketch run --core air` on large captures, beside tshark's."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.manual import publish, table

_FLOWSKETCH = Path(sys.executable).with_name("flowsketch")
_FLOWS = 200_000


def measure(*command: object) -> list[str]:
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command[0]} failed")
    seconds = time.perf_counter() - started
    return [f"{seconds:.1f}", f"{usage.ru_maxrss / 1024:,.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        capture, rows = Path(folder, "zipf.pcap"), []
        for millions in (1, 5, 10):
            packets = millions * 10**6
            measure(_FLOWSKETCH, "generate", capture, "--packets", packets, "--flows", _FLOWS)
            if millions == 1:
                measure(_FLOWSKETCH, "run", capture, "--core", "air")  # compiles the simulator
            cost = measure(_FLOWSKETCH, "run", capture, "--core", "air")
            rows.append(["`flowsketch run --core air`", str(millions), *cost])
            if millions == 5 and shutil.which("tshark"):
                cost = measure("tshark", "-n", "-q", "-r", capture, "-z", "conv,udp")
                rows.append(["`tshark -n -q -z conv,udp`", str(millions), *cost])
    heading = ["command", "million packets", "seconds", "peak MB"]
    publish("docs/captures.md", "scale", table(heading, rows))


if __name__ == "__main__":
    main()
