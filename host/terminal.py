"""Results go to stdout, and progress and warnings to stderr."""

import sys
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table

from flowsketch.host.cores.kind import Listing

# Wide enough for two IPv6 endpoints, so that no flow is wrapped or cut.
_WIDTH = 200
_NOTE_WIDTH = 100


def say(message: str) -> None:
    print(f"flowsketch: {message}", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def show_note(note: str) -> None:
    print(f"\n{textwrap.fill(note, _NOTE_WIDTH)}")


def show_listing(listing: Listing, limit: int) -> None:
    """A `limit` of 0 shows every row."""
    print(f"\n{len(listing.rows):,} {listing.title}")
    rows = listing.rows[: limit or None]
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name, value in rows[0].items():
        table.add_column(name, justify="right" if isinstance(value, int) else "left")
    for row in rows:
        table.add_row(*(f"{v:,}" if isinstance(v, int) else str(v) for v in row.values()))
    console = Console(width=_WIDTH, markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    if len(rows) < len(listing.rows):
        print(f" and {len(listing.rows) - len(rows):,} more: --top 0 or --json gives them all")
