"""Each clock of a design is placed, routed and reported against its own constraint."""

import json
import re

import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.export import to_rtlil
from flowsketch.toolchain import router
from flowsketch.toolchain.build import Design, build
from flowsketch.toolchain.delays import Delays
from flowsketch.toolchain.routing import Routed, Search

CLOCKS_MHZ = {"clk": 160, "rx_clk": 322.27}


class Crossing(wiring.Component):
    """Little logic on `rx_clk`, a FIFO, and two multipliers in a row on `clk`."""

    rx_clk: In(1)
    serial_in: In(1)
    shift: In(1)
    serial_out: Out(1)

    def elaborate(self, platform):
        m = Module()
        m.domains.rx = rx = ClockDomain()
        m.submodules.queue = queue = fifo.AsyncFIFO(
            width=12, depth=16, w_domain="rx", r_domain="sync"
        )
        arrived, factor, product = Signal(12), Signal(12), Signal(12)
        m.d.comb += [rx.clk.eq(self.rx_clk), queue.w_data.eq(arrived), queue.r_en.eq(1)]
        m.d.rx += [arrived.eq(arrived << 1 | self.serial_in), queue.w_en.eq(self.shift)]
        with m.If(queue.r_rdy):
            m.d.sync += [factor.eq(queue.r_data), product.eq(product * factor * product + 1)]
        m.d.sync += self.serial_out.eq(product.xor())
        return m


def test_each_clock_has_its_own_figure_and_critical_path(database, tmp_path, monkeypatch):
    route, graphs = router.route, []
    monkeypatch.setattr(router, "route", lambda *given: graphs.append(route(*given)) or graphs[0])
    design = Design(to_rtlil(Crossing(), "top"), 0, clocks_mhz=CLOCKS_MHZ)
    report = build(design, tmp_path, Search(seeds=1), print)

    slow, fast = report["clocks"].values()
    assert fast["fmax_mhz"] > fast["constraint_mhz"] > slow["fmax_mhz"] == report["fmax_mhz"]
    for clock in (slow, fast):
        arrival = clock["critical_path"]["steps"][-1]["ns"]
        assert arrival == pytest.approx(1000 / clock["fmax_mhz"], abs=0.3)
        assert clock["attempts_mhz"] == [clock["fmax_mhz"]]
    assert slow["critical_path"]["steps"][-1]["signal"].startswith("product")

    # Our own timing agrees with nextpnr's, and the FIFO's words are in LUT RAM.
    for net, theirs in json.loads((tmp_path / "attempt0/nextpnr.json").read_text())["fmax"].items():
        assert graphs[0].summary(net).mhz == pytest.approx(theirs["achieved"], abs=0.01)
    assert all(each["lut_ram_mhz"] > each["fmax_mhz"] for each in (slow, fast))

    estimates = re.findall(
        r"about (\S+) ns of (\S+)", (tmp_path / "attempt0/anneal.log").read_text()
    )
    last = {period: float(longest) for longest, period in estimates}
    assert last.keys() == {"6.25", "3.10"} and 0 < last["3.10"] < last["6.25"]


def test_a_word_written_to_lut_ram_must_reach_its_reader_in_one_cycle(tmp_path):
    wires = {"bufg/O ram/CLK": 900, "bufg/O ff/CK": 1000, "ram/O6 ff/D": 7, "ff/Q ram/A1": 300}
    check = "(SETUPHOLD (posedge {}) (posedge {}) (1:1:{}) (0:0:0))".format
    cells = {
        "SLICE_LUTX ram": f"(IOPATH A1 O6 (1:1:125)) {check('WE', 'CLK', 9)}",
        "SLICE_FFX ff": f"(IOPATH CK Q (1:1:350)) {check('D', 'CK', 100)}",
    }
    sdf = [f"(INTERCONNECT {ends} (1:1:{ps}))" for ends, ps in wires.items()]
    sdf += ['(CELLTYPE "{}") (INSTANCE {}) '.format(*c.split()) + arcs for c, arcs in cells.items()]
    files = {"top.sdf": "\n".join(sdf), "buffers.txt": "clk bufg"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    retimed = {"clk": Delays(tmp_path).summary("clk")}
    routed = Routed(tmp_path, {"fmax": {"clk": {"achieved": 1134}}}, 0, retimed=retimed)
    assert routed.mhz("clk") == round(1e6 / (900 + 1190 + 7 + 100 - 1000), 2)


def test_the_best_attempt_is_the_one_whose_tightest_clock_has_most_to_spare(tmp_path):
    def margin(**achieved):
        report = {"fmax": {name: {"achieved": mhz} for name, mhz in achieved.items()}}
        return Routed(tmp_path, report, 0).margin(CLOCKS_MHZ)

    assert margin(clk=200, rx_clk=310) < 1 < margin(clk=165, rx_clk=330)
