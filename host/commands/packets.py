"""List a capture's packets as CSV, as the cores see them."""

import argparse
import sys
from functools import lru_cache

from flowsketch.host.capture.reader import open_capture
from flowsketch.host.terminal import say, warn
from flowsketch.spec.flow import Packets, address_text

_COLUMNS = ("frame", "src", "dst", "sport", "dport", "proto", "ip_id")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", nargs="+", help="files, read as one, or - for standard input")


def main(arguments: argparse.Namespace) -> int:
    header = ",".join(_COLUMNS) + "\n"
    with open_capture(*arguments.capture, once=True) as capture:
        # The header waits, so that a file that is refused prints nothing.
        for batch in capture.batches():
            sys.stdout.write(header + _rows(batch))
            header = ""
    sys.stdout.write(header)
    for reason, count in capture.tally.skipped.most_common():
        say(f"skipped {count:,}: {reason}")
    for warning in capture.tally.warnings:
        warn(warning)
    return 0


@lru_cache(2**16)
def _address(low: int, high: int, ipv6: bool) -> str:
    return address_text(high << 64 | low, ipv6)


def _rows(packets: Packets) -> str:
    columns = (packets[name].tolist() for name in (*_COLUMNS, "ipv6"))
    return "".join(
        f"{frame},{_address(*src, ipv6)},{_address(*dst, ipv6)},{sport},{dport},{proto},"
        f"{'' if ipv6 else ip_id}\n"
        for frame, src, dst, sport, dport, proto, ip_id, ipv6 in zip(*columns, strict=True)
    )
