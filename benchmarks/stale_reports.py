"""Lists the kept reports whose logic has changed since it was routed, and fails if any has."""

import json
import sys
from pathlib import Path

from benchmarks.manual import REPORTS
from flowsketch.host.targets import Target
from flowsketch.toolchain.logic_digest import logic_digest


def is_stale(path: Path) -> bool:
    report = json.loads(path.read_text())
    return report["rtl_digest"] != logic_digest(Target.described(report).design().rtlil)


def check(folder: Path) -> int:
    reports = sorted(folder.glob("*.json"))
    if not reports:
        print(f"there are no reports in {folder}")
        return 1
    stale = [path.stem for path in reports if is_stale(path)]
    for name in stale:
        print(f"{name} is stale: run `make report-{name}`")
    print(f"{len(reports) - len(stale)} of {len(reports)} reports are of today's logic")
    return 1 if stale else 0


if __name__ == "__main__":
    sys.exit(check(REPORTS))
