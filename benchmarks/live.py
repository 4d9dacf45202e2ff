"""The speed and memory of `flowsketch monitor --read -` over ever new flows. It needs Linux."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from benchmarks.manual import publish, table
from flowsketch.host.capture.pcap import FILE_HEADER
from flowsketch.host.capture.writer import write_pcap
from flowsketch.reference.traces import zipf_trace

_FLOWSKETCH = Path(sys.executable).with_name("flowsketch")
_MILLION, _ROUNDS, _FLOWS = 10**6, 100, 200_000
_WEIGHED_AFTER = (10, 50, 100)
# Of a written record, by its IP version: its length, and where its source port is.
_LENGTHS, _PORTS_AT = (70, 90), (50, 70)
# The share of IPv6 flows, the share of packets that end a gap, and the settings.
_CASES = {
    "IPv4": (0.0, 0.0, []),
    "20% IPv6, 1% gaps, `air.epoch=1s`": (0.2, 0.01, ["--set=air.epoch=1s"]),
}


def _rounds(ipv6_share: float, gaps: float) -> Iterator[bytes]:
    """A second of traffic, again and again. Each time, every flow has another source port."""
    packets = zipf_trace(_MILLION, _FLOWS, neighbouring=False, ipv6_share=ipv6_share, gaps=gaps)
    write_pcap(file := BytesIO(), packets)
    content = np.frombuffer(file.getbuffer(), np.uint8)
    lengths, ports_at = (np.take(each, packets["ipv6"]) for each in (_LENGTHS, _PORTS_AT))
    starts = FILE_HEADER + np.cumsum(lengths) - lengths
    for second in range(_ROUNDS):
        content[starts], content[starts + ports_at] = second, second
        yield content[FILE_HEADER * bool(second) :].tobytes()


def _usage(pid: int) -> tuple[float, float]:
    """CPU seconds so far, and the most megabytes that it has held."""
    ticks = sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))
    peak_kb = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return ticks / os.sysconf("SC_CLK_TCK"), int(peak_kb) / 1024


def _measure(ipv6_share: float, gaps: float, settings: list[str]) -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    outputs = ["--json", "--ipfix-file", os.devnull, f"--prometheus={port}"]
    pipe, quiet, marks = subprocess.PIPE, subprocess.DEVNULL, {}
    command = [str(_FLOWSKETCH), "monitor", "--read=-", *outputs, *settings]
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=quiet) as monitor,
        subprocess.Popen(["tail", "-n1"], stdin=monitor.stdout, stdout=pipe) as tail,
    ):
        assert monitor.stdin
        for done, content in enumerate(_rounds(ipv6_share, gaps), 1):
            monitor.stdin.write(content)
            marks[done] = time.monotonic(), *_usage(monitor.pid)
        monitor.stdin.close()
        last = json.loads(tail.communicate()[0])
    if monitor.returncode or last["counters"]["packets"] != _ROUNDS * _MILLION:
        raise SystemExit("the monitor did not count every packet")
    # The first round pays for the start-up.
    wall, cpu, _ = np.subtract(marks[_ROUNDS], marks[1])
    speeds = (f"{(_ROUNDS - 1) / seconds:.1f}" for seconds in (cpu, wall))
    return [*speeds, *(f"{marks[done][2]:,.0f}" for done in _WEIGHED_AFTER)]


def main() -> None:
    weights = (f"peak MB after {done} million" for done in _WEIGHED_AFTER)
    heading = ["traffic", "Mpps by CPU time", "Mpps by the clock", *weights]
    rows = [[name, *_measure(*case)] for name, case in _CASES.items()]
    publish("docs/monitor.md", "live", table(heading, rows))


if __name__ == "__main__":
    main()
