"""How heavy hitters are shown."""

from collections.abc import Mapping
from typing import Any

from amaranth.lib import data

from flowsketch.host.cores.kind import Listing
from flowsketch.host.cores.plots import MOST_LANES, Lane, Lanes
from flowsketch.reference.exact import heavy_hitters
from flowsketch.spec.flow import Flow

Rows = list[dict[str, Any]]


def hitter_rows(key_layout: data.StructLayout, sizes: Mapping[int, int], threshold: int) -> Rows:
    hitters = heavy_hitters(sizes, threshold)
    return [
        {"flow": Flow.from_key(key_layout, key), "packets": hitters[key]}
        for key in sorted(hitters, key=lambda key: (-hitters[key], key))
    ]


def listing_of_hitters(rows: Rows, threshold: int) -> Listing:
    return Listing("heavy_hitters", f"Heavy hitters, of {threshold:,} packets or more", rows)


def largest_flows(rows: Rows) -> Lanes:
    rows = sorted(rows, key=lambda row: -row["packets"])[:MOST_LANES]
    lanes = [
        Lane(
            f"{row['flow']}" + (f", epoch {row['epoch']}" if "epoch" in row else ""),
            [(0, row["packets"])],
            f"{row['packets']:,}",
        )
        for row in rows
    ]
    return Lanes("The largest flows", lanes, rows[0]["packets"], f"{lanes[0].figure} packets")
