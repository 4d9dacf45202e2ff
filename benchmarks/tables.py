"""The tables of speed and cost, from build/reports/, and that of the registers."""

import json
from statistics import median
from typing import Any

from benchmarks.line_rate import epochs, probe_clocks
from benchmarks.manual import REPORTS, publish, table
from flowsketch.constraints.boards import BOARDS
from flowsketch.host.cores import CORES
from flowsketch.spec.probe import ProbeParams, TapParams
from flowsketch.spec.registers import load_registers, register_map

# A report that has no label here follows these, under its own name.
_BUILDS = {
    "air": "`air`, 350 KB",
    "air-conservative": "`air`, conservative update, 350 KB",
    "air-nextpnr": "`air`, 350 KB, under `--placer nextpnr`",
    "air-lanes": "`air`, four lanes, 700 KB, on the xc7a200t",
    "air-bytes": "`air`, counting bytes, 350 KB",
    "air-ledger": "`air` of the default set: conservative update and the ledger",
    "air-peers": "`sources`: that by `src`, with peers, 128 KB",
    "gap-so": "`gap`, SO, 32 KB",
    "gap-ao": "`gap`, AO, 32 KB",
    "af": "`af`, 16 KB",
    "sf": "`sf`, 200 KB",
    "fea": "`fea`, 70 KB and 8,192 entries",
    "probe-air": "512-bit probe with `air`",
    "tap": "512-bit tap with `air`, `gap` and `af`, dual keys, on the xc7a200t",
    "arty-a7-100": "`arty-a7-100`",
    "arty-a7-35": "`arty-a7-35`",
    "wukong": "`wukong`",
}
_COSTS = ("LUTs", "flip-flops", "BRAM36")
# By its report: a core's link, with any setting that is not the default, and its paper's speed.
_SPEEDS = {
    "air": (
        "[Air Sketch](docs/air.md)",
        "161.3 Mpps, 2,120 LUTs, 1,720 flip-flops, 93.5 BRAM36",
    ),
    "air-lanes": ("[Air Sketch](docs/air.md#lanes), `lanes=4`, 700 KB", "one lane only"),
    "gap-ao": ("[GapFilter-AO](docs/gap.md)", "1.7 to 5.6 times its straw man, on a CPU"),
    "af": ("[AF-Detector](docs/af.md)", "31 Mpps on a CPU"),
    "sf": ("[SF-Detector](docs/sf.md)", "40 Mpps on a CPU"),
    "fea": ("[FEA-Sketch](docs/fea.md)", "software switches only"),
}
# Likewise, by its file in accuracy/.
_ACCURACIES = {
    "air": ("Air Sketch", "none for Count-Min, which is its FPGA's rule"),
    "air-conservative": ("Air Sketch, `update=conservative`", "F1 1 from 200 KB up"),
    "air-lanes": ("Air Sketch, `lanes=4`", "one lane only"),
    "gap": ("GapFilter-AO", "F1 1.04 to 1.61 times its straw man's, on four traces"),
    "af": ("AF-Detector", "precision 0.9959, recall 0.9978 in 100 KB"),
    "sf": ("SF-Detector", "precision of 0.7 to 0.95, recall of 0.75 to 1, in 10 to 80 KB"),
    "fea": (
        "FEA-Sketch, one switch, `threshold=500`, `rounds=off`",
        "ARE 0.278 in 70 KB, but across a network, at a far higher load",
    ),
}


def _read(name: str) -> dict[str, Any]:
    return json.loads((REPORTS / f"{name}.json").read_text())


def _pause(report: dict[str, Any]) -> str:
    """The input that sets the worst case, if it makes the core pause."""
    rates = report.get("packets_per_clock")
    if not rates:
        return "-"
    slowest = min(rates, key=rates.get)
    return slowest if rates[slowest] < max(rates.values()) else "none"


def _worst_case(report: dict[str, Any]) -> str:
    """At the median clock rate."""
    if rates := report.get("packets_per_clock"):
        return f"{median(report['attempts_mhz']) * min(rates.values()):.1f}"
    return "-"


def _mhz(tried: list[float]) -> str:
    if len(tried) == 1:
        return f"{tried[0]:.1f}"
    return f"{median(tried):.1f} ({min(tried):.1f} to {max(tried):.1f})"


def _clocks(report: dict[str, Any]) -> str:
    others = {name: clock for name, clock in report["clocks"].items() if name != "clk"}
    rest = "".join(f", and `{name}` {_mhz(each['attempts_mhz'])}" for name, each in others.items())
    return _mhz(report["attempts_mhz"]) + rest


def _cost(report: dict[str, Any]) -> list[str]:
    return [f"{report['luts']:,}", f"{report['ffs']:,}", f"{report['bram36']:g}"]


def builds() -> str:
    rows = []
    kept = sorted(path.stem for path in REPORTS.glob("*.json"))
    for name in dict.fromkeys([*(name for name in _BUILDS if name in kept), *kept]):
        r, label = _read(name), _BUILDS.get(name, f"`{name}`")
        speed = _worst_case(r), _pause(r), _clocks(r), f"{min(r['attempts_hold_ns']):.3f}"
        rows.append([label, *speed, *_cost(r)])
    speeds = ["worst case, Mpps", "pause counted", "MHz", "hold, ns"]
    return table(["target", *speeds, *_COSTS], rows)


def speed() -> str:
    rows = []
    for name, (title, theirs) in _SPEEDS.items():
        r = _read(name)
        rows.append([title, f"**{_worst_case(r)}**", _clocks(r), *_cost(r), theirs])
    return table(["core", "worst case, Mpps", "MHz", *_COSTS, "its paper"], rows)


def accuracy() -> str:
    rows = (
        [title, _read(f"accuracy/{name}")["accuracy"], theirs]
        for name, (title, theirs) in _ACCURACIES.items()
    )
    return table(["core", "here", "its paper"], rows)


def pins() -> str:
    rows = []
    for name, board in BOARDS.items():
        slacks, window = _read(name)["pins"].values(), board.received_window
        least = (f"{min(each[check] for each in slacks):.2f}" for check in ("setup_ns", "hold_ns"))
        changes = f"{window.earliest_ns:g} to {window.latest_ns:g}"
        rows.append([f"`{name}`", "GMII" if board.gigabit else "MII", changes, *least])
    heading = [
        "board",
        "interface",
        "the pins change, ns after the edge",
        "setup slack",
        "hold slack",
    ]
    return table(heading, rows)


def registers() -> str:
    """A tap's with `air`, but for the further words of a key, and the load counters."""
    air = CORES["air"].params()
    in_probe = register_map(ProbeParams((air,)))
    left_out = {
        "key1",
        "key2",
        "key3",
        *(each.name for each in load_registers(TapParams((air,)), air).values()),
    }
    rows = [
        [f"{each.address:#05x}", f"`{name}`{'*' * (name not in in_probe)}", each.meaning]
        for name, each in register_map(TapParams((air,))).items()
        if name not in left_out
    ]
    return table(["address", "name", "meaning"], rows)


PAGES = [
    ("docs/build.md", builds),
    ("docs/board.md", pins),
    ("README.md", speed),
    ("README.md", accuracy),
    ("docs/tap.md", registers),
    ("docs/tap.md", probe_clocks),
    ("docs/tap.md", epochs),
]

if __name__ == "__main__":
    for page, make in PAGES:
        publish(page, make.__name__, make())
