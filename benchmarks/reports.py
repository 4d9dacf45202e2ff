"""Builds build/reports/NAME.json again, with the parameters and the seed that it records."""

import json
import shutil
import sys
from pathlib import Path

from flowsketch.host.cli import main


def rebuild(name: str) -> int:
    kept, work = Path("build/reports", f"{name}.json"), Path("build", name)
    report = json.loads(kept.read_text())
    core = report["target"]
    settings = [f"--set={core}.{key}={value}" for key, value in report["parameters"].items()]
    status = main(["build", core, f"--out={work}", f"--seed={report['seed']}", *settings])
    if (work / "report.json").exists():
        shutil.copyfile(work / "report.json", kept)
    return status


if __name__ == "__main__":
    sys.exit(rebuild(sys.argv[1]))
