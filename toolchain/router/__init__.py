"""A timing-driven router, which works on nextpnr's chip database and with nextpnr's delays.

nextpnr's own router takes many minutes over a large design, may never finish a crowded one, and
can leave the loser of a fight for a wire on a long detour. nextpnr still routes the clocks, checks
every other route, and times the result.
"""

import struct
from collections.abc import Callable, Mapping
from pathlib import Path

from flowsketch.support.files import write_text
from flowsketch.toolchain import delays, native
from flowsketch.toolchain.placer.problem import AIM_MHZ
from flowsketch.toolchain.router.problem import read_nets, write_problem

SOURCE = Path(__file__).with_name("route.cpp")
_MAGIC_AND_VERSION = (0x00CA7CA7, 6)
_ROUTES = "routes.txt"
# Run by nextpnr before it routes. A root of a tree is a wire, and all else is a switch. The chip
# database lacks the name of the wire before an output pad, so that switch is found by its net.
BIND_SCRIPT = f"""
for line in open("{_ROUTES}"):
    name, *parts = line.split()
    net = ctx.nets[name]
    for part in parts:
        if part.endswith("/"):
            ways = ctx.getPipsUphill(part[:-1])
            part = next(pip for pip in ways if ctx.getPipSrcWire(pip) in net.wires)
        (ctx.bindWire if part.count("/") == 1 else ctx.bindPip)(part, net, STRENGTH_LOCKED)
"""


def can_read(chipdb: Path) -> bool:
    if not chipdb.is_file():
        return False
    with chipdb.open("rb") as file:
        file.seek(int.from_bytes(file.read(4), "little"))
        return file.read(8) == struct.pack("<2i", *_MAGIC_AND_VERSION)


def route(
    chipdb: Path,
    folder: Path,
    clocks_mhz: Mapping[str, float],
    advance: Callable[[float], None],
) -> delays.Delays:
    """Routes the design that nextpnr has placed and surveyed in `folder`, for `BIND_SCRIPT`.

    `clocks_mhz` is by the name of each clock's net. Without it, the route is made as fast as it
    can be. `advance` is told the share that is done.
    """
    nets, graph = read_nets(folder), delays.Delays(folder)
    graph.clear_wires()
    periods = {net: round(1e6 / clocks_mhz.get(net, AIM_MHZ)) for net in graph.clock_nets}
    write_text(folder / "connections.txt", write_problem(nets, graph, periods))

    files = ["connections.txt", "switches.txt", "picoseconds.txt"]
    goal = "meet" if clocks_mhz else "best"
    native.run("the router", SOURCE, [chipdb, *files, goal], folder, advance)

    trees, wire_ps = ((folder / name).read_text().splitlines() for name in files[1:])
    routes = (f"{net.name} {tree}\n" for net, tree in zip(nets, trees, strict=True))
    write_text(folder / _ROUTES, "".join(routes))
    sinks = zip((sink for net in nets for sink in net.sinks), map(float, wire_ps), strict=True)
    graph.set_wires({pin: ps for sink, ps in sinks for pin in sink.pins})
    return graph
