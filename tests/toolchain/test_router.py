"""Our router, and what a build does when it cannot be used or cannot finish."""

import re

import pytest

from flowsketch.constraints.parts import XC7A100T
from flowsketch.support.errors import ToolError
from flowsketch.toolchain import router, tools
from flowsketch.toolchain.build import build
from flowsketch.toolchain.nextpnr import Rounds
from flowsketch.toolchain.routing import Routed, Search, best_of
from tests.toolchain import sampler

NEAR, FAR = "X68Y95/SLICE_X0Y0", "X83Y140/SLICE_X1Y0"


def route_by_hand(folder, nets, hold_ps=0):
    """Each net, from a register to one other, as its source and its sink. Returns their delays."""
    listed, sdf = [], []
    for n, (source, sink) in enumerate(nets):
        listed += [f"net{n} {source}", f" to{n}/D {sink} 1"]
        wires = [f"bufg/O from{n}/CK", f"bufg/O to{n}/CK", f"from{n}/Q to{n}/D"]
        sdf += [
            *(f"(INTERCONNECT {ends} (9:9:9))" for ends in wires),
            f'(CELLTYPE "SLICE_FFX") (INSTANCE from{n}) (IOPATH CK Q (300:325:350))',
            f'(CELLTYPE "SLICE_FFX") (INSTANCE to{n})',
            f"(SETUPHOLD (posedge D) (posedge CK) (0:0:100) (0:0:{hold_ps}))",
        ]
    for name, lines in {"nets.txt": listed, "top.sdf": sdf, "buffers.txt": ["clk bufg"]}.items():
        (folder / name).write_text("\n".join(lines))
    graph = router.route(tools.chipdb(XC7A100T), folder, {}, lambda share: None)
    return [graph.arcs[f"to{n}/D"][0][1] for n in range(len(nets))]


def test_nets_side_by_side_share_no_wire(database, tmp_path):
    nets = [(f"{NEAR}.{lane}Q", f"{FAR}.A{pin}") for pin, lane in enumerate("ABCD", 1)]
    assert all(1000 < ps < 1800 for ps in route_by_hand(tmp_path, nets))
    switches = [part for part in (tmp_path / "routes.txt").read_text().split() if "/" in part]
    driven = [tuple(part.split("/")[:2]) for part in switches]
    assert len(set(driven)) == len(driven) > 4 * 8


def test_a_wire_is_made_long_enough_for_the_hold_time(database, tmp_path):
    net = [(f"{NEAR}.AQ", f"{NEAR}.B2")]
    (short,), (held,) = (route_by_hand(tmp_path, net, hold_ps) for hold_ps in (0, 667))
    assert short < 667 - 300 <= held < 700


def test_two_nets_that_need_one_wire_are_given_up(database, tmp_path):
    with pytest.raises(ToolError, match="too crowded to route"):
        route_by_hand(tmp_path, [(f"{NEAR}.{lane}Q", f"{NEAR}.C6") for lane in "AB"])


def test_only_the_known_version_of_the_chip_database_is_read(database, tmp_path):
    ours, other = tools.chipdb(XC7A100T), tmp_path / "chipdb.bin"
    assert router.can_read(ours) and not router.can_read(other)
    content = bytearray(ours.read_bytes())
    content[int.from_bytes(content[:4], "little") + 4] += 1
    other.write_bytes(content)
    assert not router.can_read(other)


@pytest.mark.exhaustive
@pytest.mark.parametrize("readable", [True, False])
def test_nextpnr_routes_only_what_we_cannot(database, tmp_path, monkeypatch, readable):
    monkeypatch.setattr(router, "can_read", lambda chipdb: readable)
    said = []
    report = build(sampler.design(), tmp_path, Search(seeds=1), said.append)
    assert report["checked"]["flip_flops"] == report["ffs"]
    assert any("nextpnr's slower one is used" in line for line in said) != readable
    log = (tmp_path / "attempt0/nextpnr.log").read_text()
    assert ("Running router2" in log) != readable
    # The one that is left is from the clock's pad to its buffer.
    assert int(re.search(r"Routing (\d+) arcs", log)[1]) == readable
    assert not (readable and report["hold_violations"])


def test_an_endless_fight_in_nextpnrs_router_is_given_up():
    shares = []
    rounds = Rounds(shares.append)
    for number, shared in ((1, 900), (400, 20), (401, 0)):
        rounds(f"iter={number} wires=9 overused={shared} overuse={shared}")
    assert shares[0] == 0 < shares[1] < shares[2] == 1
    with pytest.raises(ToolError, match="too crowded to route"):
        rounds("iter=401 wires=9 overused=20 overuse=20")


def test_a_placement_that_fails_is_left_out_loudly_unless_all_do(tmp_path):
    def fails():
        raise ToolError("it is too crowded")

    def reaches(mhz):
        report = {"fmax": {"clk": {"achieved": mhz, "constraint": 250}}}
        return lambda: Routed(tmp_path, report, 0)

    said = []
    best = best_of({"one": reaches(200), "two": fails, "three": reaches(210)}, {}, said.append)
    assert (best.mhz("clk"), best.attempts_mhz, best.failed) == (210, (200, 210), 1)
    assert said == ["warning: two is left out, because it is too crowded"]
    with pytest.raises(ToolError, match="too crowded"):
        best_of({"one": fails, "two": fails}, {}, said.append)
