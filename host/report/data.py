"""A run as JSON and as CSV."""

import csv
from pathlib import Path
from typing import Any

from flowsketch.host.analysis import Analysis
from flowsketch.host.capture.reader import Tally
from flowsketch.host.cores.kind import Listing
from flowsketch.spec.flow import Flow

JSON_VERSION = 1


def input_as_json(tally: Tally) -> dict[str, Any]:
    return {
        "frames": tally.frames,
        "packets": tally.packets,
        "seconds": tally.seconds,
        "skipped": dict(tally.skipped),
        "warnings": tally.warnings,
    }


def as_json(analysis: Analysis) -> dict[str, Any]:
    return {
        "format_version": JSON_VERSION,
        "engine": analysis.engine,
        "input": input_as_json(analysis.tally),
        "cores": {
            run.params.name: {
                "parameters": run.params.values(),
                "memory_bits": run.params.memory_bits,
                "packets": run.packets,
                "skipped": dict(run.skipped),
                "cycles": run.cycles,
                "mismatches": run.mismatches,
                "warnings": run.findings.warnings,
                "notes": run.findings.notes,
                **run.findings.counts,
                **{each.name: each.plain_rows() for each in run.findings.listings},
            }
            for run in analysis.runs
        },
    }


def write_csv(analysis: Analysis, folder: Path) -> None:
    """A file for each listing. One with no rows has only the flow's columns."""
    folder.mkdir(parents=True, exist_ok=True)
    for run in analysis.runs:
        for listing in run.findings.listings:
            with (folder / f"{run.params.name}_{listing.name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, _columns(listing), extrasaction="ignore")
                writer.writeheader()
                for row in listing.rows:
                    if flow := row.get("flow"):
                        row = flow._asdict() | row | {"filter": flow.wireshark_filter}
                    writer.writerow(row)


def _columns(listing: Listing) -> list[str]:
    others = [name for row in listing.rows[:1] for name in row if name != "flow"]
    return [*Flow._fields, *others, "filter"] if listing.of_flows else others
