"""Everything behind the pins of a board with a 100 MHz clock, an MII PHY and a UART."""

from collections.abc import Sequence

from amaranth import Cat, ClockDomain, DomainRenamer, Module, Signal
from amaranth.lib import cdc, fifo, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.board.link import SerialLink
from flowsketch.hdl.frontend.frame_buffer import FrameBuffer
from flowsketch.hdl.frontend.mii import OCTET, MiiReceiver
from flowsketch.hdl.lib.core import Core
from flowsketch.hdl.lib.streams import StreamBuffer
from flowsketch.hdl.probe import Probe
from flowsketch.spec.link import BAUD, CLOCK_HZ
from flowsketch.support.errors import InputError

PHY_CLOCK_HZ = 25_000_000
# 82 microseconds with its clock running; the DP83848 asks for one.
PHY_RESET_CYCLES = 2**13
_LEAST_DIVISOR, _BAUD_TOLERANCE = 8, 0.015


def baud_divisor(baud: int) -> int:
    divisor = round(CLOCK_HZ / baud)
    if divisor < _LEAST_DIVISOR or abs(CLOCK_HZ / divisor / baud - 1) > _BAUD_TOLERANCE:
        raise InputError(
            f"{baud:,} baud is not within {_BAUD_TOLERANCE:.1%} of "
            f"{CLOCK_HZ // 10**6} MHz divided by a whole number of {_LEAST_DIVISOR} or more"
        )
    return divisor


class BoardTop(wiring.Component):
    """It only listens. The LEDs show that it is alive, that frames come, and that one was dropped.

    It resets itself when configured, and while `rst_n` is low.
    """

    def __init__(self, cores: Sequence[Core], baud: int = BAUD) -> None:
        self.probe = Probe(cores, width=8)
        self._link = SerialLink(self.probe.params, baud_divisor(baud))
        super().__init__(
            {
                "clk": In(1),
                "rst_n": In(1, init=1),
                "uart_rx": In(1, init=1),
                "uart_tx": Out(1, init=1),
                "phy_clk": Out(1),
                "phy_rst_n": Out(1),
                "tx_en": Out(1),
                "rx_clk": In(1),
                "rx_dv": In(1),
                "rx_er": In(1),
                "rx_data": In(4),
                "led": Out(3),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._clocks_and_resets(m)
        m.submodules.mii = mii = DomainRenamer("rx")(MiiReceiver())
        # Read eight times faster than it is written, so it never fills.
        crossing = fifo.AsyncFIFOBuffered(
            width=OCTET.size, depth=17, w_domain="rx", r_domain="sync"
        )
        m.submodules.crossing = crossing
        m.submodules.buffer = buffer = FrameBuffer()
        m.submodules.probe = probe = self.probe
        m.submodules.link = link = self._link
        wiring.connect(m, probe.m_axis, link.s_axis)
        wiring.connect(m, link.m_axil, probe.s_axil)
        m.d.comb += [
            mii.rx_dv.eq(self.rx_dv),
            mii.rx_er.eq(self.rx_er),
            mii.rx_data.eq(self.rx_data),
            crossing.w_en.eq(mii.o.valid),
            crossing.w_data.eq(mii.o.payload),
            crossing.r_en.eq(1),
            buffer.i.valid.eq(crossing.r_rdy),
            buffer.i.payload.eq(crossing.r_data),
            probe.dropped.eq(buffer.dropped),
            probe.s_axis_tkeep.eq(1),
            link.rx.eq(self.uart_rx),
            self.uart_tx.eq(link.tx),
        ]
        # A register after the block RAM, whose output comes late.
        m.submodules.stage = stage = StreamBuffer(OCTET)
        wiring.connect(m, buffer.o, stage.i)
        frames = probe.s_axis
        m.d.comb += [
            Cat(frames.tdata, frames.tlast, frames.tuser).eq(stage.o.payload),
            frames.tvalid.eq(stage.o.valid),
            stage.o.ready.eq(frames.tready),
        ]

        beat, (alive, active, dropped) = Signal(26), self.led
        m.d.sync += [beat.eq(beat + 1), alive.eq(beat[-1]), dropped.eq(dropped | buffer.dropped)]
        with m.If(buffer.i.valid | (beat[:22] == 0)):
            m.d.sync += active.eq(buffer.i.valid)
        return m

    def _clocks_and_resets(self, m: Module) -> None:
        m.domains.boot = boot = ClockDomain(reset_less=True)
        m.domains.sync = sync = ClockDomain()
        m.domains.rx = rx = ClockDomain()
        m.d.comb += [boot.clk.eq(self.clk), sync.clk.eq(self.clk), rx.clk.eq(self.rx_clk)]

        # A divider and no MMCM, which the open tools cannot configure.
        phase = Signal(range(CLOCK_HZ // PHY_CLOCK_HZ))
        m.d.boot += [phase.eq(phase + 1), self.phy_clk.eq(phase[-1])]

        released, waited = Signal(), Signal(range(2 * PHY_RESET_CYCLES + 1))
        m.submodules.button = cdc.FFSynchronizer(self.rst_n, released, o_domain="boot")
        with m.If(~released):
            m.d.boot += waited.eq(0)
        with m.Elif(~waited[-1]):
            m.d.boot += waited.eq(waited + 1)
        # The logic leaves reset well after the PHY, whose clock the crossing needs for its own.
        resetting = Signal(init=1)
        m.d.boot += [self.phy_rst_n.eq(waited[-2:].any()), resetting.eq(~waited[-1])]
        m.d.comb += sync.rst.eq(resetting)
        m.submodules.rx_reset = cdc.ResetSynchronizer(resetting, domain="rx")
