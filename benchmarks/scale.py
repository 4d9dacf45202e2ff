"""The time and peak memory of `flowsketch run --core air` on large captures, beside tshark's."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_FLOWSKETCH = Path(sys.executable).with_name("flowsketch")
_FLOWS = 200_000


def measure(*command: object) -> tuple[float, str]:
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command[0]} failed")
    seconds = time.perf_counter() - started
    return seconds, f"{seconds:.1f} s, {usage.ru_maxrss / 1024:,.0f} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "zipf.pcap")
        for millions in (1, 5, 10):
            packets = millions * 10**6
            measure(_FLOWSKETCH, "generate", capture, "--packets", packets, "--flows", _FLOWS)
            if millions == 1:
                measure(_FLOWSKETCH, "run", capture, "--core", "air")  # compiles the simulator
            ours, cost = measure(_FLOWSKETCH, "run", capture, "--core", "air")
            print(f"{millions} million packets: {cost}", flush=True)
            if millions == 5 and shutil.which("tshark"):
                theirs, cost = measure("tshark", "-n", "-q", "-r", capture, "-z", "conv,udp")
                print(f"  tshark -z conv,udp: {cost}, {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main()
