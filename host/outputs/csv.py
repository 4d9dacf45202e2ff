"""A run as CSV files."""

import csv
from pathlib import Path

from flowsketch.host.measure.kind import Listing
from flowsketch.host.meter import Analysis
from flowsketch.spec.flow import Flow
from flowsketch.support.files import replacing


def write_csv(analysis: Analysis, folder: Path) -> None:
    """A file for each listing. One with no rows has only the flow's columns."""
    folder.mkdir(parents=True, exist_ok=True)
    for run in analysis.runs:
        for listing in run.findings.listings:
            path = folder / f"{run.params.name}_{listing.name}.csv"
            with replacing(path) as unfinished, unfinished.open("w", newline="") as file:
                writer = csv.DictWriter(file, _columns(listing), extrasaction="ignore")
                writer.writeheader()
                for row in listing.rows:
                    if flow := row.get("flow"):
                        row = flow._asdict() | row | {"filter": flow.wireshark_filter}
                    writer.writerow(row)


def _columns(listing: Listing) -> list[str]:
    others = [name for row in listing.rows[:1] for name in row if name != "flow"]
    return [*Flow._fields, *others, "filter"] if listing.of_flows else others
